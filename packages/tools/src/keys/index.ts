export * from './home-keys.js'
export type { PassphraseSource } from './passphrase-source.js'
