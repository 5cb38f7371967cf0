/** `flexbft/app`: what app authors may rely on. */
export type { AppEvent, Json } from '@flexbft/core'
export {
  type App,
  type Block,
  type Bytes,
  type Context,
  defineApp,
  NotYet,
  type Offence,
  type ReadonlyState,
  type ScanOptions,
  type State,
  type Validator,
} from './app.js'
export { kv } from './apps/kv.js'
export { accountKey, decodeAccount, type TokenAccount, token } from './apps/token.js'
export {
  accountOf,
  decodeTransfer,
  signTransfer,
  type Transfer,
  type TransferOrder,
} from './apps/transfer.js'
export { type KeyPair, keyPairFromSeed, verifySignature } from './ed25519.js'
export type { TestBlock, TestReceipt } from './testing/test-block.js'
export { NondeterminismError, TestChain, type TestChainOptions } from './testing/test-chain.js'
export {
  decodeJson,
  decodeText,
  encodeJson,
  getInteger,
  getJson,
  getText,
  setInteger,
  setJson,
  toInteger,
} from './values.js'
