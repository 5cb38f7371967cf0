export { adviceOn } from './advice.js'
export { type PlanInput, type PlanOptions, planInputOf } from './input.js'
export { writeChart } from './write-chart.js'
