import {
  formatRule,
  type Power,
  ProofError,
  type Rule,
  strictestRule,
  type Tolerance,
  toleranceOf,
} from '@flexbft/core'
import { replies } from '@flexbft/replies'
import { checkCommit } from './checks/replies.js'
import { ClientError, ViolationError } from './errors.js'
import { Reader, type Shared } from './reader.js'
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
  const { shared, history } = own
  if (history.violation !== undefined) throw history.violation

  const strength = await measure(shared, id, options).catch((error) => {
    if (error instanceof ViolationError) adopt(own, error)
    throw error
  })
  if (history.violation !== undefined) throw history.violation
  return strength
}

/** A conflict ends the client's own history only if both proofs meet the client's own rule. */
function adopt({ shared, rule, history }: Reader, { first, second, witness }: ViolationError): void {
  try {
    history.violate(
      checkCommit(shared.verifier, rule, first),
      checkCommit(shared.verifier, rule, second),
      witness,
    )
  } catch (error) {
    if (!(error instanceof ProofError)) throw error
  }
}

async function measure(shared: Shared, id: string, options: StrengthOptions): Promise<Strength | undefined> {
  const { chain } = shared.verifier
  const receipt = await find(new Reader(shared, { kind: 'quorum', power: chain.quorum }), id, options)
  if (!receipt.verified) return undefined

  const prove = (rule: Rule): Promise<Commit | undefined> => proveUnder(shared, rule, receipt.commit, options)
  const strictest = async (kind: 'quorum' | 'final', known?: Commit): Promise<RuleMet | undefined> => {
    let best = known
    let [low, high] = [best === undefined ? chain.quorum : powerOf(shared, best) + 1, chain.totalPower]
    for (let power = high; low <= high; power = Math.ceil((low + high) / 2)) {
      const commit = await prove({ kind, power })
      if (commit === undefined) high = power - 1
      else [best, low] = [commit, powerOf(shared, commit) + 1]
    }
    return best && ruleMet(shared, { kind, power: powerOf(shared, best) }, best)
  }
  const longestDelay = async (): Promise<RuleMet | undefined> => {
    const rules = (options.deltasMs ?? [])
      .toSorted((a, b) => b - a)
      .map((deltaMs): Rule => ({ kind: 'sync', deltaMs }))
    const commits = await Promise.all(rules.map(prove))
    const index = commits.findIndex((commit) => commit !== undefined)
    return index < 0 ? undefined : ruleMet(shared, rules[index] as Rule, commits[index] as Commit)
  }

  const found = await Promise.all([strictest('quorum', receipt.commit), strictest('final'), longestDelay()])
  const met = found.filter((one) => one !== undefined)
  const strongest = met.reduce((best, one) => (one.safeTo > best.safeTo ? one : best))
  return { verified: true, receipt, strongest, met }
}

async function proveUnder(
  { nodes, verifier }: Shared,
  rule: Rule,
  known: Commit,
  options: CallOptions,
): Promise<Commit | undefined> {
  const { height, hash } = known
  const ask = { path: '/v1/commit', query: { rule: formatRule(rule), height } }
  try {
    return await nodes.run(undefined, options, async (link, scope) => {
      const commit = checkCommit(verifier, rule, await link.json(scope, ask, replies.commitReply))
      if (commit.height !== height) throw new ProofError('the reply is about another height')
      if (commit.hash !== hash) throw new ViolationError(known, commit, null)
      return commit
    })
  } catch (error) {
    if (error instanceof ClientError) return undefined
    throw error
  }
}

function powerOf({ verifier }: Shared, { proof }: Commit): Power {
  return (strictestRule(verifier, proof) as Extract<Rule, { power: Power }>).power
}

function ruleMet({ verifier }: Shared, rule: Rule, commit: Commit): RuleMet {
  const name = formatRule(rule)
  return { rule: name, ...toleranceOf(rule, verifier.chain), commit: { ...commit, rule: name } }
}
