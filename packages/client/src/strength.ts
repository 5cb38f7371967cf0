import {
  formatRule,
  type Power,
  ProofError,
  type Rule,
  required,
  strictestRule,
  type Tolerance,
  toleranceOf,
} from '@flexbft/core'
import { replies } from '@flexbft/replies'
import { checkCommit } from './checks/replies.js'
import type { ClientContext } from './context.js'
import { ClientError, ViolationError } from './errors.js'
import { Reader } from './reader.js'
import type { CallOptions, Commit, Receipt } from './results.js'
import { find } from './transactions.js'

export interface RuleMet extends Tolerance {
  readonly rule: string
  readonly commit: Commit
}

export interface Strength {
  readonly verified: true
  readonly receipt: Receipt
  /** The one of `met` that is safe against the most faults; of equals, one that assumes nothing about delays. */
  readonly strongest: RuleMet
  /** The strictest rule of each kind that is proved for the transaction's block. */
  readonly met: readonly RuleMet[]
}

export interface StrengthOptions extends CallOptions {
  /** The delays for which to try the `sync` rule. By default the client's own if it has one, else none. */
  readonly deltasMs?: readonly number[] | undefined
}

/** Undefined while the transaction is committed under no quorum rule. A node can understate this, never overstate it. */
export async function strengthOf(
  own: Reader,
  id: string,
  options: StrengthOptions,
): Promise<Strength | undefined> {
  const { context, history } = own
  if (history.violation !== undefined) throw history.violation

  const strength = await measure(context, id, options).catch((error) => {
    if (error instanceof ViolationError) recordViolation(own, error)
    throw error
  })
  if (history.violation !== undefined) throw history.violation
  return strength
}

/** A conflict ends the client's own history only if both proofs meet the client's own rule. */
function recordViolation(
  { context, rule, history }: Reader,
  { first, second, witness }: ViolationError,
): void {
  try {
    history.violate(
      checkCommit(context.verifier, rule, first),
      checkCommit(context.verifier, rule, second),
      witness,
    )
  } catch (error) {
    if (!(error instanceof ProofError)) throw error
  }
}

async function measure(
  context: ClientContext,
  id: string,
  options: StrengthOptions,
): Promise<Strength | undefined> {
  const { chain } = context.verifier
  const receipt = await find(new Reader(context, { kind: 'quorum', power: chain.quorum }), id, options)
  if (!receipt.verified) return undefined

  const prove = (rule: Rule): Promise<Commit | undefined> =>
    proveUnder(context, rule, receipt.commit, options)
  const strictest = async (kind: 'quorum' | 'final', known?: Commit): Promise<RuleMet | undefined> => {
    let best = known
    let [low, high] = [best === undefined ? chain.quorum : powerOf(context, best) + 1, chain.totalPower]
    for (let power = high; low <= high; power = Math.ceil((low + high) / 2)) {
      const commit = await prove({ kind, power })
      if (commit === undefined) high = power - 1
      else [best, low] = [commit, powerOf(context, commit) + 1]
    }
    return best && ruleMet(context, { kind, power: powerOf(context, best) }, best)
  }
  const longestDelay = async (): Promise<RuleMet | undefined> => {
    const rules = (options.deltasMs ?? [])
      .toSorted((a, b) => b - a)
      .map((deltaMs): Rule => ({ kind: 'sync', deltaMs }))
    const results = await Promise.all(
      rules.map(async (rule) => {
        const commit = await prove(rule)
        return commit && ruleMet(context, rule, commit)
      }),
    )
    return results.find((result) => result !== undefined)
  }

  const found = await Promise.all([strictest('quorum', receipt.commit), strictest('final'), longestDelay()])
  const met = found.filter((one) => one !== undefined)
  const strongest = met.reduce((best, one) => (one.safeTo > best.safeTo ? one : best))
  return { verified: true, receipt, strongest, met }
}

async function proveUnder(
  { nodes, verifier }: ClientContext,
  rule: Rule,
  known: Commit,
  options: CallOptions,
): Promise<Commit | undefined> {
  const { height, hash } = known
  const request = { path: '/v1/commit', query: { rule: formatRule(rule), height } }
  try {
    return await nodes.run(undefined, options, async (endpoint, scope) => {
      const commit = checkCommit(verifier, rule, await endpoint.json(scope, request, replies.commitReply))
      if (commit.height !== height) throw new ProofError('the reply is about another height')
      if (commit.hash !== hash) throw new ViolationError(known, commit, null)
      return commit
    })
  } catch (error) {
    if (error instanceof ClientError) return undefined
    throw error
  }
}

function powerOf({ verifier }: ClientContext, { proof }: Commit): Power {
  const rule = strictestRule(verifier, proof)
  return required(rule?.kind === 'sync' ? undefined : rule?.power, 'the power of a proof by votes')
}

function ruleMet({ verifier }: ClientContext, rule: Rule, commit: Commit): RuleMet {
  const name = formatRule(rule)
  return { rule: name, ...toleranceOf(rule, verifier.chain), commit: { ...commit, rule: name } }
}
