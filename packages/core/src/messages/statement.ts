import type { Chain } from '../chain/chain.js'
import type { Epoch } from '../chain/epoch.js'
import { type BlockId, blockIdCodec } from '../chain/header.js'
import type { Signature, ValidatorIndex, View } from '../chain/units.js'
import type { ValidatorSet } from '../chain/validator-set.js'
import * as c from '../encoding/codec.js'
import type { Hash } from '../encoding/hash.js'
import { fromHex, toHex } from '../encoding/hex.js'
import { blameCauseCodec, reportContent } from './codecs.js'
import type { BlameCause, Report, Signed } from './types.js'

/** Everything that a validator's key ever signs. */
export type Statement =
  | { readonly type: 'proposal'; readonly block: BlockId }
  | { readonly type: 'vote'; readonly block: BlockId }
  | { readonly type: 'final'; readonly block: BlockId }
  | { readonly type: 'blame'; readonly view: View; readonly cause: BlameCause }
  | { readonly type: 'status'; readonly view: View; readonly lock: BlockId }
  | { readonly type: 'attestation'; readonly block: BlockId; readonly durationMs: number }
  | ({ readonly type: 'report' } & Omit<Report, keyof Signed>)
  /** This libp2p peer speaks for the validator. */
  | { readonly type: 'link'; readonly peerId: string }
  /** The epoch may end with this handover. */
  | { readonly type: 'change'; readonly handoverHash: Hash; readonly expiresAtMs: number }

export type Sign = (message: Uint8Array) => Uint8Array
export type Verify = (signature: Uint8Array, message: Uint8Array, publicKey: Uint8Array) => boolean

const SIGNED_VERSION = 1
const DOMAIN = toHex(new TextEncoder().encode('flexbft\0'))

const signedBytesCodec = c.struct<{
  domain: string
  version: number
  epochId: Hash
  statement: Statement
}>({
  domain: c.hex(DOMAIN.length / 2),
  version: c.uint,
  epochId: c.hash,
  statement: c.union<Statement>({
    proposal: { block: blockIdCodec },
    vote: { block: blockIdCodec },
    final: { block: blockIdCodec },
    blame: { view: c.uint, cause: blameCauseCodec },
    status: { view: c.uint, lock: blockIdCodec },
    attestation: { block: blockIdCodec, durationMs: c.uint },
    report: reportContent,
    link: { peerId: c.text(128) },
    change: { handoverHash: c.hash, expiresAtMs: c.uint },
  }),
})

/** The bytes under a signature: the product, the format version, the epoch, the statement's type and its fields. */
export function signedBytes(epochId: Hash, statement: Statement): Uint8Array {
  return c.encode(signedBytesCodec, { domain: DOMAIN, version: SIGNED_VERSION, epochId, statement })
}

/** How many good signatures are remembered in each of two generations. */
const GENERATION_SIZE = 4096

/**
 * Checks the signatures of one epoch. A vote comes again in certificates and relays, and is verified once. That
 * memory goes by the signer's index, so another epoch takes another verifier.
 */
export class Verifier {
  private recent = new Map<Signature, string>()
  private older = new Map<Signature, string>()

  constructor(
    readonly chain: Chain,
    readonly verify: Verify,
    readonly epoch: Epoch = chain.firstEpoch,
  ) {}

  get validators(): ValidatorSet {
    return this.epoch.validators
  }

  inEpoch(epoch: Epoch): Verifier {
    return epoch.id === this.epoch.id ? this : new Verifier(this.chain, this.verify, epoch)
  }

  accepts(statement: Statement, { signer, signature }: Signed): boolean {
    const publicKey = this.validators.publicKeys[signer]
    if (publicKey === undefined) return false

    const meaning = meaningOf(statement, signer)
    if (meaning !== undefined && (this.recent.get(signature) ?? this.older.get(signature)) === meaning)
      return true
    if (!this.verify(fromHex(signature), signedBytes(this.epoch.id, statement), publicKey)) return false
    this.remember(signature, meaning)
    return true
  }

  /** Signs as `signer`, whose key `sign` must hold. */
  sign(statement: Statement, signer: ValidatorIndex, sign: Sign): Signed {
    const signature = toHex(sign(signedBytes(this.epoch.id, statement)))
    this.remember(signature, meaningOf(statement, signer))
    return { signer, signature }
  }

  private remember(signature: Signature, meaning: string | undefined): void {
    if (meaning === undefined) return
    if (this.recent.size >= GENERATION_SIZE) {
      this.older = this.recent
      this.recent = new Map()
    }
    this.recent.set(signature, meaning)
  }
}

/** All that was signed, as a short string; undefined for statements that seldom come twice. */
function meaningOf(statement: Statement, signer: ValidatorIndex): string | undefined {
  const name = ({ view, height, hash }: BlockId): string =>
    `${statement.type} ${signer} ${view} ${height} ${hash}`
  switch (statement.type) {
    case 'proposal':
    case 'vote':
    case 'final':
      return name(statement.block)
    case 'attestation':
      return `${name(statement.block)} ${statement.durationMs}`
    case 'status':
      return `${name(statement.lock)} ${statement.view}`
    case 'blame':
      return `blame ${signer} ${statement.view} ${statement.cause}`
    default:
      return undefined
  }
}
