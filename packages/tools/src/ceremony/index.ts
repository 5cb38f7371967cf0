export { type InitOptions, initHome } from './init-home.js'
export { type EntryOptions, writeEntry } from './write-entry.js'
export { type GenesisOptions, writeGenesis } from './write-genesis.js'
