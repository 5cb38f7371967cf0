export { runTests } from './run-tests.js'
export { writeProject } from './write.js'
