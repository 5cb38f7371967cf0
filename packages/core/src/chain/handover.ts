/** What one epoch leaves to the next, and the validators' approval of it. */
import { z } from 'zod'
import { DecodeError } from '../encoding/bytes.js'
import { canonicalJson } from '../encoding/canonical-json.js'
import * as c from '../encoding/codec.js'
import { type Hash, HashTag, taggedHash } from '../encoding/hash.js'
import {
  appVersionSchema,
  type Genesis,
  type GenesisParams,
  type GenesisValidator,
  paramsSchema,
  setupFaults,
  validatorSchema,
} from './genesis.js'
import { FORMAT_LIMITS, type Power, type Signature } from './units.js'

/** All that may differ between epochs, whether it does or not, in its normal form. */
export interface Handover {
  readonly version: 1
  readonly validators: readonly GenesisValidator[]
  readonly quorum: Power
  readonly params: GenesisParams
  readonly appVersion: number
  /** That of the epoch before. Where it differs, the first block begins with the app's `migrate`. */
  readonly previousAppVersion: number
}

export interface KeySignature {
  readonly publicKey: string
  readonly signature: Signature
}

/** Signatures of the old set and of the new, in ascending order of key. A member of both signs once. */
export interface Approval {
  /** The latest time of a block that may carry it. */
  readonly expiresAtMs: number
  readonly signatures: readonly KeySignature[]
}

/** A handover that operators have signed, for the epoch that it ends. */
export interface SignedChange {
  readonly epochId: Hash
  readonly handover: Handover
  readonly approval: Approval
}

/** What a closing block's body adds. The approval is null if the app made the handover. */
export interface Closing {
  readonly handover: Handover
  readonly approval: Approval | null
}

/** Checks the shape alone, since checking a key takes a millisecond. `handoverFault` checks the rest. */
export const handoverSchema: z.ZodType<Handover> = z.strictObject({
  version: z.literal(1, { error: 'expected 1, the only handover version that this build reads' }),
  validators: z.array(validatorSchema).min(1).max(FORMAT_LIMITS.validators),
  quorum: z.int(),
  params: paramsSchema,
  appVersion: appVersionSchema,
  previousAppVersion: appVersionSchema,
})

/** The genesis's own values, as the handover into the first epoch. */
export function firstHandover({ validators, quorum, params, app }: Genesis): Handover {
  const appVersion = app.version ?? 1
  return { version: 1, validators, quorum, params, appVersion, previousAppVersion: appVersion }
}

export function hashHandover(handover: Handover): Hash {
  return taggedHash(HashTag.handover, new TextEncoder().encode(canonicalJson(handover)))
}

/** Why `next` cannot follow `current`, if it cannot. */
export function handoverFault(current: Handover, next: Handover): string | undefined {
  const knownKeys = new Set(current.validators.map(({ publicKey }) => publicKey))
  for (const [path, message] of setupFaults(next, knownKeys)) return `${path.join('.')}: ${message}`

  const changed = (['txWindow', 'stateCommitment'] as const).find(
    (key) => next.params[key] !== current.params[key],
  )
  if (changed !== undefined) return `params.${changed}: it cannot change on a running chain`
  if (next.previousAppVersion !== current.appVersion)
    return `previousAppVersion: expected ${current.appVersion}, the current version`
  return next.appVersion < current.appVersion
    ? `appVersion: ${next.appVersion} is older than the current ${current.appVersion}`
    : undefined
}

/** With the longest names, in characters of four bytes. */
const HANDOVER_BYTES_MAX = 1024 + FORMAT_LIMITS.validators * 384
const APPROVAL_BYTES_MAX = 16 + 2 * FORMAT_LIMITS.validators * 96
/** The most that a `Closing` adds to a body, beyond `blockBytesMax`. */
export const CLOSING_BYTES_MAX = HANDOVER_BYTES_MAX + APPROVAL_BYTES_MAX + 16

const jsonText = c.text(HANDOVER_BYTES_MAX)

export const handoverCodec: c.Codec<Handover> = {
  write: (writer, handover) => jsonText.write(writer, canonicalJson(handover)),
  read(reader) {
    const text = jsonText.read(reader)
    const { data } = handoverSchema.safeParse(parseJson(text))
    if (data === undefined || canonicalJson(data) !== text)
      throw new DecodeError('a handover is not in its normal form')
    return data
  },
}

export const approvalCodec: c.Codec<Approval> = c.struct<Approval>({
  expiresAtMs: c.uint,
  signatures: c.list(
    c.struct<KeySignature>({ publicKey: c.hex(32), signature: c.signature }),
    2 * FORMAT_LIMITS.validators,
  ),
})

export const signedChangeCodec: c.Codec<SignedChange> = c.struct<SignedChange>({
  epochId: c.hash,
  handover: handoverCodec,
  approval: approvalCodec,
})

export const closingCodec: c.Codec<Closing> = c.struct<Closing>({
  handover: handoverCodec,
  approval: c.nullable(approvalCodec),
})

/** The signatures of both, which must be for one change. */
export function mergeApprovals(first: Approval, second: Approval): Approval {
  const byKey = new Map([...second.signatures, ...first.signatures].map((each) => [each.publicKey, each]))
  return { ...first, signatures: [...byKey.values()].sort((a, b) => (a.publicKey < b.publicKey ? -1 : 1)) }
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}
