export * from './engine.js'
export * from './ledger.js'
export * from './limits.js'
export * from './ports.js'
