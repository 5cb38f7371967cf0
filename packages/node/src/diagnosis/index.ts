export { diagnose } from './diagnose.js'
export { problem, toReply, unavailable, warning } from './finding.js'
export { type Observation, WATCH_TIMEOUTS } from './observation.js'
