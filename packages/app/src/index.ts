export * from './execution.js'
export * from './state-store.js'
