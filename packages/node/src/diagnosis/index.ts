export { diagnose } from './diagnose.js'
export { DOCTOR_CODES, NODE_CODES, problem, toReply, unavailable, warning } from './finding.js'
export { type Observation, WATCH_TIMEOUTS } from './observation.js'
