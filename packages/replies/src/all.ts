/** The HTTP API's replies, as schemas and types that the node and the client share. */
export * from './epochs.js'
export * from './event-filter.js'
export * from './fields.js'
export * from './proofs.js'
export * from './provable.js'
export * from './unproved.js'
