import {
  epochNumberOf,
  formatRule,
  type Power,
  ProofError,
  type Rule,
  RuleError,
  required,
  strictestRule,
  type Thresholds,
  type Tolerance,
  toleranceOf,
} from '@flexbft/core'
import { replies } from '@flexbft/replies'
import { checkCommit } from './checks/replies.js'
import { Trail } from './checks/trail.js'
import type { ClientContext } from './context.js'
import { ClientError, ViolationError } from './errors.js'
import { Follower } from './follower.js'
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
function recordViolation(own: Reader, { first, second, witness }: ViolationError): void {
  const { context, follower, history } = own
  const { epoch } = context.start
  if (epoch === undefined) return
  const recheck = (commit: Commit): Commit =>
    checkCommit(new Trail(context.verifier.inEpoch(epoch), follower.key), commit)
  try {
    history.violate(recheck(first), recheck(second), witness)
  } catch (error) {
    if (!(error instanceof ProofError || error instanceof RuleError)) throw error
  }
}

async function measure(
  context: ClientContext,
  id: string,
  options: StrengthOptions,
): Promise<Strength | undefined> {
  const reader = new Reader(context, 'quorum:qr')
  const receipt = await find(reader, id, options)
  if (!receipt.verified) return undefined

  const { epoch } = reader.follower
  const prove = (rule: string): Promise<RuleMet | undefined> =>
    proveUnder(context, rule, receipt.commit, options)
  // Past a change only a share of the power keeps its meaning, and only the two ends are tried.
  const strictest = async (kind: 'quorum' | 'final'): Promise<RuleMet | undefined> => {
    if (epoch === undefined || epoch.id !== context.start.epochId)
      return (await prove(`${kind}:n`)) ?? prove(`${kind}:qr`)

    const verifier = context.verifier.inEpoch(epoch)
    const powerOf = ({ proof }: Commit): Power => {
      const rule = strictestRule(verifier, proof) ?? { kind, power: epoch.totalPower }
      return required(rule.kind === 'sync' ? undefined : rule.power, 'the power of a proof by votes')
    }
    let best = kind === 'quorum' ? receipt.commit : undefined
    let [low, high] = [best === undefined ? epoch.quorum : powerOf(best) + 1, epoch.totalPower]
    for (let power = high; low <= high; power = Math.ceil((low + high) / 2)) {
      const commit = (await prove(`${kind}:${power}`))?.commit
      if (commit === undefined || epochNumberOf(commit.proof.basis) !== epoch.number) high = power - 1
      else [best, low] = [commit, powerOf(commit) + 1]
    }
    return best && ruleMet({ kind, power: powerOf(best) }, epoch, best)
  }
  const longestDelay = async (): Promise<RuleMet | undefined> => {
    const deltasMs = (options.deltasMs ?? []).toSorted((a, b) => b - a)
    const results = await Promise.all(deltasMs.map((deltaMs) => prove(`sync:${deltaMs}ms`)))
    return results.find((result) => result !== undefined)
  }

  const found = await Promise.all([strictest('quorum'), strictest('final'), longestDelay()])
  const met = found.filter((one) => one !== undefined)
  if (met.length === 0) return undefined
  const strongest = met.reduce((best, one) => (one.safeTo > best.safeTo ? one : best))
  return { verified: true, receipt, strongest, met }
}

async function proveUnder(
  context: ClientContext,
  rule: string,
  known: Commit,
  options: CallOptions,
): Promise<RuleMet | undefined> {
  const { height, hash } = known
  const follower = new Follower(context, rule)
  try {
    return await context.nodes.run(undefined, options, async (endpoint, scope) => {
      const request = { path: '/v1/commit', query: { ...follower.query, height } }
      const reply = await endpoint.json(scope, request, replies.commitReply)
      const trail = await follower.reach(
        epochNumberOf(reply.proof.basis),
        reply.proof.crossings,
        endpoint,
        scope,
      )
      const commit = checkCommit(trail, reply)
      if (commit.height !== height) throw new ProofError('the reply is about another height')
      if (commit.hash !== hash) throw new ViolationError(known, commit, null)
      return ruleMet(trail.rule, trail.epoch, commit)
    })
  } catch (error) {
    if (error instanceof ClientError) return undefined
    throw error
  }
}

function ruleMet(rule: Rule, thresholds: Thresholds, commit: Commit): RuleMet {
  const name = formatRule(rule)
  return { rule: name, ...toleranceOf(rule, thresholds), commit: { ...commit, rule: name } }
}
