import { ProofError, parseRule, type Rule, RuleError, type Verifier } from '@flexbft/core'
import { replies } from '@flexbft/replies'
import type { z } from 'zod'
import type { Commit, Receipt, StoredValue } from '../results.js'
import { warnOfUnknown } from '../unknown-options.js'
import { fromBase64 } from './base64.js'
import { checkAccusation, checkCommit, checkReceipt, checkValue } from './replies.js'
import { parseWith } from './shape.js'
import { verifierOf } from './verifier.js'

export type Accusation = replies.Accusation

export type Proved =
  | { readonly kind: 'commit'; readonly commit: Commit }
  | ({ readonly kind: 'transaction' } & Receipt)
  | ({ readonly kind: 'state'; readonly key: Uint8Array } & StoredValue)
  | { readonly kind: 'evidence'; readonly evidence: readonly Accusation[] }

/**
 * Checks a saved reply of `/v1/commit`, `/v1/txs/{id}`, `/v1/state/{key}` or `/v1/evidence`, offline. Throws
 * `ProofError` unless it proves all that it claims, and `RuleError` for a rule that is wrong, or needed and missing.
 */
export function verifyReply(
  reply: unknown,
  options: { genesis: unknown; rule?: string | undefined },
): Proved {
  warnOfUnknown('verifyReply', options, ['genesis', 'rule'])
  const verifier = verifierOf(options.genesis)
  const given = options.rule === undefined ? undefined : parseRule(options.rule, verifier.chain)
  const rule = (): Rule => {
    if (given !== undefined) return given
    throw new RuleError(
      `a commit is checked under a rule; name yours, such as quorum:${verifier.chain.quorum}`,
    )
  }
  const has = (key: string): boolean => typeof reply === 'object' && reply !== null && key in reply

  if (has('evidence')) return provedEvidence(verifier, parseStrictly(replies.evidenceReply, reply).evidence)
  if (has('accused')) return provedEvidence(verifier, [parseStrictly(replies.accusation, reply)])
  if (has('error')) throw new ProofError("this is a node's error reply, which proves nothing")
  if (!has('proof')) {
    throw new ProofError(
      'there is no proof; save a reply of /v1/commit, /v1/txs/ID, /v1/state/KEY or /v1/evidence',
    )
  }

  if (has('id'))
    return { kind: 'transaction', ...checkReceipt(verifier, rule(), parseStrictly(replies.txReply, reply)) }
  if (has('key')) {
    const state = parseStrictly(replies.stateReply, reply)
    return { kind: 'state', key: fromBase64(state.key, 'key'), ...checkValue(verifier, rule(), state) }
  }
  return { kind: 'commit', commit: checkCommit(verifier, rule(), parseStrictly(replies.commitReply, reply)) }
}

function provedEvidence(verifier: Verifier, evidence: readonly Accusation[]): Proved {
  if (evidence.length === 0) throw new ProofError('the list of evidence is empty, so it proves nothing')
  for (const accusation of evidence) checkAccusation(verifier, accusation)
  return { kind: 'evidence', evidence }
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
