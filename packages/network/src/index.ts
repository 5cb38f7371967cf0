export { type AddressKind, addressFault } from './address.js'
export { IDENTITY_SEED_BYTES, peerIdFault, peerIdOfSeed } from './identity.js'
export * from './network.js'
export { startNetwork } from './start.js'
