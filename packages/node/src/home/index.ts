/** `@flexbft/node/home`: settings, keys and homes, without loading a node. */
export * from '../config/catalog.js'
export * from '../config/load.js'
export * from '../config/render.js'
export * from '../config/schema.js'
export * from './home.js'
export * from './key-file.js'
export * from './testnet.js'
