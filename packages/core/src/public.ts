/** `flexbft/core`: what outside programs may rely on. */
export { Chain } from './chain/chain.js'
export { type Genesis, type GenesisParams, type GenesisValidator, parseGenesis } from './chain/genesis.js'
export { type BlockId, type BlockRef, type Header, hashHeader } from './chain/header.js'
export { formatRule, parseRule, type Rule, RuleError, type Tolerance, toleranceOf } from './chain/rule.js'
export type { Json } from './encoding/canonical-json.js'
export type { Hash } from './encoding/hash.js'
export type { Evidence } from './messages/types.js'
export { type CommitProof, ProofError } from './proofs/commit-proof.js'
