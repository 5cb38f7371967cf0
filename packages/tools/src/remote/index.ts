/** Unverified requests to one node. The event stream is `remote/follow`, since it loads a parser. */
export { fetchQuery } from './query.js'
export { fetchStatus } from './status.js'
export { type SubmitOptions, submit } from './submit.js'
