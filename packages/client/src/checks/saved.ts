import {
  type Crossing,
  type Epoch,
  type GenesisValidator,
  idOf,
  ProofError,
  RuleError,
  required,
} from '@flexbft/core'
import { replies } from '@flexbft/replies'
import type { z } from 'zod'
import { type Checkpoint, epochFrom, startOf } from '../checkpoint.js'
import type { Commit, Receipt, StoredValue } from '../results.js'
import { warnOfUnknown } from '../unknown-options.js'
import { fromBase64 } from './base64.js'
import { checkAccusation, checkCommit, checkReceipt, checkValue } from './replies.js'
import { parseWith } from './shape.js'
import { Trail } from './trail.js'
import { verifierOf } from './verifier.js'

export type Accusation = replies.Accusation

export type Proved =
  | { readonly kind: 'commit'; readonly commit: Commit }
  | ({ readonly kind: 'transaction' } & Receipt)
  | ({ readonly kind: 'state'; readonly key: Uint8Array } & StoredValue)
  | { readonly kind: 'evidence'; readonly evidence: readonly Accusation[] }
  | {
      readonly kind: 'culprits'
      readonly evidence: readonly replies.AnyAccusation[]
    }

/**
 * Checks a saved reply of `/v1/commit`, `/v1/txs/{id}`, `/v1/state/{key}` or `/v1/evidence`, or a file of culprits, offline. Throws
 * `ProofError` unless it proves all that it claims, and `RuleError` for a rule that is wrong, or needed and missing.
 */
export function verifyReply(reply: unknown, options: VerifyOptions): Proved {
  warnOfUnknown('verifyReply', options, ['genesis', 'rule', 'checkpoint'])
  return verifySaved(reply, options).proved
}

interface VerifyOptions {
  readonly genesis: unknown
  readonly rule?: string | undefined
  /** A saved `client.checkpoint`, or the id of an epoch that the reply passes through. */
  readonly checkpoint?: Checkpoint | string | undefined
}

/** As `verifyReply`, with the epochs that the check went through. */
export function verifySaved(reply: unknown, options: VerifyOptions): { proved: Proved; trail: Trail } {
  const verifier = verifierOf(options.genesis)
  const { epoch, epochId } = startOf(verifier.chain, options.checkpoint)
  const trail = new Trail(verifier.inEpoch(epoch ?? startIn(reply, epochId)), options.rule ?? 'quorum:qr')
  return { proved: provedBy(reply, trail, options.rule !== undefined), trail }
}

/** The validator that a checked accusation is against. */
export function accusedIn(trail: Trail, { accused, epoch }: replies.AnyAccusation): GenesisValidator {
  return required(
    trail.stepAt(epoch?.number ?? 0).verifier.validators.members[accused],
    'the accused validator',
  )
}

function startIn(reply: unknown, epochId: string): Epoch {
  const { proof, crossings: ofEvidence } = Object(reply)
  const given: unknown = proof?.commit?.crossings ?? proof?.crossings ?? ofEvidence ?? []
  const start = parseWith(replies.crossingsReply, { crossings: given }).crossings.find(
    ({ header }) => idOf(header).hash === epochId,
  )
  if (start !== undefined) return epochFrom(start, epochId)
  throw new ProofError(
    `it does not pass through the epoch ${epochId}; save a reply that was asked for with that checkpoint`,
  )
}

function provedBy(reply: unknown, trail: Trail, hasRule: boolean): Proved {
  const ruled = (): Trail => {
    if (hasRule) return trail
    throw new RuleError(`a commit is checked under a rule; name yours, such as quorum:${trail.epoch.quorum}`)
  }
  const has = (key: string): boolean => typeof reply === 'object' && reply !== null && key in reply

  if (has('evidence') && has('version'))
    return { kind: 'culprits', evidence: checkedEvidence(trail, parseStrictly(replies.culpritsFile, reply)) }
  if (has('evidence'))
    return { kind: 'evidence', evidence: checkedEvidence(trail, parseStrictly(replies.evidenceReply, reply)) }
  if (has('accused'))
    return {
      kind: 'evidence',
      evidence: checkedEvidence(trail, { evidence: [parseStrictly(replies.accusation, reply)] }),
    }
  if (has('error')) throw new ProofError("this is a node's error reply, which proves nothing")
  if (!has('proof')) {
    throw new ProofError(
      'there is no proof; save a reply of /v1/commit, /v1/txs/ID, /v1/state/KEY or /v1/evidence',
    )
  }

  if (has('id'))
    return { kind: 'transaction', ...checkReceipt(ruled(), parseStrictly(replies.txReply, reply)) }
  if (has('key')) {
    const state = parseStrictly(replies.stateReply, reply)
    return { kind: 'state', key: fromBase64(state.key, 'key'), ...checkValue(ruled(), state) }
  }
  return { kind: 'commit', commit: checkCommit(ruled(), parseStrictly(replies.commitReply, reply)) }
}

function checkedEvidence<T extends replies.AnyAccusation>(
  trail: Trail,
  { evidence, crossings = [] }: { evidence: readonly T[]; crossings?: readonly Crossing[] | undefined },
): readonly T[] {
  if (evidence.length === 0) throw new ProofError('the list of evidence is empty, so it proves nothing')
  trail.add(crossings)
  for (const accusation of evidence) checkAccusation(trail, accusation)
  return evidence
}

/** A field that the schema does not know is a claim that nothing checks. */
function parseStrictly<T>(schema: z.ZodType<T>, input: unknown): T {
  const known = parseWith(schema, input)
  const extra = firstDropped(input, known)
  if (extra !== undefined) throw new ProofError(`nothing proves the field "${extra.join('.')}"`)
  return known
}

function firstDropped(input: unknown, kept: unknown): string[] | undefined {
  if (input === kept || typeof input !== 'object' || input === null) return undefined

  const known = new Map<string, unknown>(Object.entries(kept ?? {}))
  for (const [key, member] of Object.entries(input)) {
    if (!known.has(key)) return [key]
    const below = firstDropped(member, known.get(key))
    if (below !== undefined) return [key, ...below]
  }
  return undefined
}
