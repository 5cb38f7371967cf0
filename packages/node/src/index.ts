export * from './engine/engine.js'
export * from './engine/ledger.js'
export * from './engine/ports.js'
