import { canonicalJson, type Json } from '../encoding/canonical-json.js'
import * as c from '../encoding/codec.js'
import { type Hash, HashTag, taggedHash, ZERO_HASH } from '../encoding/hash.js'
import { FORMAT_LIMITS } from './units.js'

/** Something an app announces, for subscribers to filter on. */
export interface AppEvent {
  readonly type: string
  readonly attributes: Readonly<Record<string, string>>
}

export interface Outcome {
  readonly result: Json
  readonly events: readonly AppEvent[]
}

/** An `Outcome` as hashed and stored: the canonical JSON of `[result, events]`, or empty for `[null, []]`. */
export type OutcomeText = string

export const OUTCOME_BYTES_MAX = 64 * 1024

/** A block's outcomes: one for each transaction, and last that of the end-of-block step. */
export const outcomesCodec: c.Codec<readonly OutcomeText[]> = c.list(
  c.text(OUTCOME_BYTES_MAX),
  FORMAT_LIMITS.blockTxs + 1,
)

/** The id under which the end-of-block step's outcome is hashed. */
export const END_OF_BLOCK_ID: Hash = ZERO_HASH

const utf8 = new TextEncoder()

export function formatOutcome({ result, events }: Outcome): OutcomeText {
  if (result === null && events.length === 0) return ''
  return canonicalJson([result, events.map(({ type, attributes }) => ({ type, attributes }))])
}

export function parseOutcome(text: OutcomeText): Outcome {
  if (text === '') return { result: null, events: [] }
  const [result, events] = JSON.parse(text) as [Json, AppEvent[]]
  return { result, events }
}

export function receiptLeaf(id: Hash, outcome: OutcomeText): Hash {
  return outcome === ''
    ? taggedHash(HashTag.merkleLeaf, id)
    : taggedHash(HashTag.merkleLeaf, id, utf8.encode(outcome))
}

/** The leaves under a header's `receiptsRoot`. */
export function receiptLeaves(txIds: readonly Hash[], outcomes: readonly OutcomeText[]): Hash[] {
  return outcomes.map((outcome, index) => receiptLeaf(txIds[index] ?? END_OF_BLOCK_ID, outcome))
}
