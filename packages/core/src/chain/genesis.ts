import { Point } from '@noble/ed25519'
import { z } from 'zod'
import { canonicalJson, type Json } from '../encoding/canonical-json.js'
import { formatDuration, parseDurationMs } from '../encoding/duration.js'
import { FORMAT_LIMITS, type Power } from './units.js'

export interface GenesisValidator {
  readonly name: string
  /** ed25519, 64 lower-case hex digits. */
  readonly publicKey: string
  readonly power: Power
}

export interface GenesisParams {
  /** `merkle` gives state proofs and snapshots; `running-hash` is cheaper and gives neither. */
  readonly stateCommitment: 'merkle' | 'running-hash'
  readonly blockBytesMax: number
  readonly blockTxsMax: number
  /** The largest payload. */
  readonly txBytesMax: number
  /** How much chain time a transaction's id is remembered for, as a duration such as `10m`. */
  readonly txWindow: string
  /** How long a replaced validator set keeps working for strict clients, at most. Left out, it is `7d`. */
  readonly overlap?: string
}

/** A genesis file in its normal form: defaults filled in, one spelling for each value. */
export interface Genesis {
  readonly version: 1
  readonly chainId: string
  /** The time of block 0, in ISO 8601. */
  readonly time: string
  readonly validators: readonly GenesisValidator[]
  /** `qr`: the power that certifies a block. */
  readonly quorum: Power
  readonly app: {
    readonly name: string
    readonly state: Json
    /** Left out, it is 1. */
    readonly version?: number
    /** Whether `endBlock` may name the next validators. */
    readonly setsValidators?: boolean
  }
  readonly params: GenesisParams
}

/** The most that a transaction's wrapper and its place in a body add to its payload. */
export const TX_OVERHEAD_BYTES = 32
const DAY_MS = 86_400_000
const POWER_MAX = 1e9
/** Whatever walks the app's state does so by recursion. */
const STATE_DEPTH_MAX = 64

export function defaultQuorum(totalPower: Power): Power {
  return Math.floor((2 * totalPower) / 3) + 1
}

/** Why a public key cannot stand for a validator, if it cannot. */
export function publicKeyFault(publicKey: string): string | undefined {
  try {
    const point = Point.fromHex(publicKey)
    return point.isSmallOrder() || !point.isTorsionFree()
      ? 'is a weak key, which others could sign for'
      : undefined
  } catch {
    return 'is not an ed25519 public key'
  }
}

/** Systems differ in how they store an accented letter, and the hash must not. */
const name = z
  .string()
  .normalize('NFC')
  .regex(/^[\p{L}\p{N}][\p{L}\p{M}\p{N} ._@/-]{0,63}$/u, {
    error: 'expected 1 to 64 letters, digits, spaces or ._@/- that begin with a letter or digit',
  })

export const validatorSchema = z.strictObject({
  name,
  publicKey: z
    .string()
    .toLowerCase()
    .regex(/^[0-9a-f]{64}$/, { error: 'expected 64 hex digits' }),
  power: z.int().max(POWER_MAX).default(1),
})

const duration = (leastMs: number, mostMs: number, example: string): z.ZodType<string, string> =>
  z.string().transform((text, context) => {
    const durationMs = parseDurationMs(text)
    if (durationMs !== undefined && durationMs >= leastMs && durationMs <= mostMs)
      return formatDuration(durationMs)
    const range = `${formatDuration(leastMs)} to ${formatDuration(mostMs)}`
    context.addIssue({ code: 'custom', message: `expected a duration from ${range}, such as "${example}"` })
    return z.NEVER
  })

export const appVersionSchema = z.int().min(1)

// These defaults are part of version 1: changing one would change the hash of a genesis that omits it. For the
// same reason, a parameter that came later has none here.
export const paramsSchema = z.strictObject({
  stateCommitment: z.enum(['merkle', 'running-hash']).default('merkle'),
  blockBytesMax: z
    .int()
    .min(256)
    .max(FORMAT_LIMITS.blockBytes)
    .default(1024 * 1024),
  blockTxsMax: z.int().min(1).max(FORMAT_LIMITS.blockTxs).default(4096),
  txBytesMax: z
    .int()
    .min(1)
    .max(FORMAT_LIMITS.txBytes)
    .default(64 * 1024),
  txWindow: duration(10_000, 7 * DAY_MS, '10m').default('10m'),
  overlap: duration(1000, 365 * DAY_MS, '7d').exactOptional(),
})

/** Keys are sorted, so that an app which iterates over them cannot tell two spellings of one genesis apart. */
const appState = z
  .unknown()
  .refine((state) => nestsWithin(state, STATE_DEPTH_MAX), {
    error: `is nested more than ${STATE_DEPTH_MAX} levels deep`,
  })
  .pipe(z.json())
  .refine((state) => !hasInexactInteger(state), {
    error: 'holds an integer too large for JSON; write it as a string',
  })
  .transform((state): Json => JSON.parse(canonicalJson(state)))

/** Also as `date` and Python print it: with a space for the T, or no colon in the offset. */
const time = z
  .string()
  .transform((text) => text.replace(/^(\S{10}) /, '$1T').replace(/([+-]\d\d)(\d\d)$/, '$1:$2'))
  .pipe(z.iso.datetime({ offset: true, error: 'expected a time such as "2030-01-31T12:00:00Z"' }))
  .refine((text) => !(Date.parse(text) < 0), { error: 'expected a time after 1970' })

const genesisFile = z.strictObject({
  version: z.literal(1, { error: 'expected 1, the only genesis version that this build reads' }),
  chainId: name,
  time,
  validators: z.array(validatorSchema).min(1).max(FORMAT_LIMITS.validators),
  quorum: z.int().optional(),
  app: z.strictObject({
    name,
    state: appState.default(null),
    version: appVersionSchema.exactOptional(),
    setsValidators: z.boolean().exactOptional(),
  }),
  params: paramsSchema.prefault({}),
})

/** Validates a parsed genesis file and brings it to its normal form. */
export const genesisSchema: z.ZodType<Genesis> = genesisFile.transform((file, context) => {
  const total = file.validators.reduce((sum, { power }) => sum + power, 0)
  const genesis = {
    ...file,
    time: new Date(file.time).toISOString(),
    quorum: file.quorum ?? defaultQuorum(total),
  }
  for (const [path, message] of setupFaults(genesis)) context.addIssue({ code: 'custom', path, message })
  return genesis
})

/** Throws an error that names the first wrong key. */
export function parseGenesis(json: unknown): Genesis {
  const result = genesisSchema.safeParse(json)
  if (result.success) return result.data
  const [issue] = result.error.issues
  throw new TypeError(`invalid genesis: ${issue?.path.join('.') || 'the file'}: ${issue?.message}`)
}

/** What a genesis and a handover must both avoid. `knownKeys` have been checked before. */
export function* setupFaults(
  { validators, quorum, params }: Pick<Genesis, 'validators' | 'quorum' | 'params'>,
  knownKeys: ReadonlySet<string> = new Set(),
): Generator<[(string | number)[], string]> {
  const total = validators.reduce((sum, { power }) => sum + power, 0)
  for (const [index, { name, publicKey, power }] of validators.entries()) {
    const at = (key: string): (string | number)[] => ['validators', index, key]
    const earlier = validators.slice(0, index)
    const twin = earlier.find((other) => other.publicKey === publicKey)
    const ownFault = knownKeys.has(publicKey) ? undefined : publicKeyFault(publicKey)
    const keyFault = twin === undefined ? ownFault : `is also the key of "${twin.name}"`

    if (keyFault !== undefined) yield [at('publicKey'), `the key of "${name}" ${keyFault}`]
    if (power < 1) yield [at('power'), `"${name}" has power ${power}; expected at least 1`]
    if (earlier.some((other) => other.name === name)) yield [at('name'), `two validators are named "${name}"`]
  }

  if (quorum * 2 <= total || quorum > total) {
    const least = Math.floor(total / 2) + 1
    yield [['quorum'], `${quorum} is impossible with total power ${total}; expected ${least} to ${total}`]
  }
  const payloadMax = params.blockBytesMax - 2 * TX_OVERHEAD_BYTES
  if (params.txBytesMax > payloadMax) {
    yield [['params', 'txBytesMax'], `would not fit in a block; expected at most ${payloadMax}`]
  }
}

function hasInexactInteger(value: Json): boolean {
  if (typeof value === 'number') return Math.abs(value) > Number.MAX_SAFE_INTEGER
  return typeof value === 'object' && value !== null && Object.values(value).some(hasInexactInteger)
}

function nestsWithin(value: unknown, depthMax: number): boolean {
  if (typeof value !== 'object' || value === null) return true
  return depthMax > 0 && Object.values(value).every((member) => nestsWithin(member, depthMax - 1))
}
