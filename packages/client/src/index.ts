/** The public client, and the parts of core that the explorer needs beside it. */
export {
  type BlockId,
  type BlockRef,
  Chain,
  DELTA_MS_MAX,
  defaultRule,
  formatDuration,
  formatRule,
  type Genesis,
  type Hash,
  type Header,
  type Height,
  hashHeader,
  type Json,
  type Power,
  parseDurationMs,
  parseRule,
  type Rule,
  type Thresholds,
  type Tolerance,
  toHex,
  toleranceOf,
  type ValidatorIndex,
  type View,
} from '@flexbft/core'
export { replies } from '@flexbft/replies'
export { fromBase64 } from './checks/base64.js'
export { accusedIn, verifySaved } from './checks/saved.js'
export { ShapeError } from './checks/shape.js'
export { verifierOf } from './checks/verifier.js'
export { STALE_AFTER_MS } from './options.js'
export * from './public.js'
export type { TxClaim } from './reader.js'
