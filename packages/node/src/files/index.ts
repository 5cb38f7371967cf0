/** `@flexbft/node/files`: reading files that people save, and writing files safely, without loading a node. */
export * from './atomic.js'
export * from './check.js'
export * from './genesis-file.js'
export * from './read.js'
export { readTextFile } from './text-file.js'
