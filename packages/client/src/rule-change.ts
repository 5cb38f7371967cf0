/** What becomes of the commits that a client accepted, once it reads the chain under another rule. */
import { type Hash, required } from '@flexbft/core'
import { proveAncestorOf } from './ancestry.js'
import { ClientError } from './errors.js'
import type { History } from './history.js'
import type { Commit } from './results.js'
import type { NodePool } from './wire/node-pool.js'
import type { Scope } from './wire/scope.js'

export interface RuleChange {
  /** The newest commit under the new rule. */
  readonly newest: Commit
  /** The highest commit accepted before that still stands; undefined when none that the client remembers does. */
  readonly lastKept: Commit | undefined
  /** Commits accepted before that are proved to conflict with `newest`, lowest first. */
  readonly reverted: readonly Commit[]
  /** The transactions in those blocks for which this client gave receipts. They may commit again, elsewhere. */
  readonly revertedTxs: readonly Hash[]
  /** Commits accepted before that the new rule has neither reached nor ruled out. The next `setRule` looks again. */
  readonly unconfirmed: readonly Commit[]
}

/** Commits that lie on one chain, lowest first, and the receipts given for them. */
export interface Branch {
  readonly commits: readonly Commit[]
  readonly receipts: ReadonlyMap<Hash, Commit>
}

export const OPEN_BRANCHES_MAX = 8

export function branchOf(history: History): Branch {
  return { commits: history.remembered(), receipts: new Map(history.receipts) }
}

/** Also returns what is still undecided, for the next change. */
export async function reconcile(
  nodes: NodePool,
  scope: Scope,
  branches: readonly Branch[],
  newest: Commit,
): Promise<{ change: RuleChange; open: Branch[] }> {
  const kept: Commit[] = []
  const reverted: Commit[] = []
  const revertedTxs = new Set<Hash>()
  const open: Branch[] = []

  for (const { commits, receipts } of branches) {
    const [keptCount, revertedFrom] = await findBoundaries(commits, (commit) =>
      statusOf(nodes, scope, commit, newest),
    )
    kept.push(...commits.slice(0, keptCount))
    reverted.push(...commits.slice(revertedFrom))
    if (keptCount < revertedFrom) open.push({ commits: commits.slice(keptCount, revertedFrom), receipts })

    const undone = new Set(commits.slice(revertedFrom).map(({ hash }) => hash))
    for (const [id, { hash }] of receipts) if (undone.has(hash)) revertedTxs.add(id)
  }

  const change = {
    newest,
    lastKept: inOrder(kept).at(-1),
    reverted: inOrder(reverted),
    revertedTxs: [...revertedTxs],
    unconfirmed: inOrder(open.flatMap(({ commits }) => commits)),
  }
  return { change, open: open.slice(-OPEN_BRANCHES_MAX) }
}

type CommitStatus = 'kept' | 'unconfirmed' | 'reverted'

/**
 * The ancestors of a kept block are kept and the descendants of a reverted one are reverted, so two binary searches
 * find how many are kept and where the reverted begin. Each bound rests on a proof for the block beside it.
 */
async function findBoundaries(
  commits: readonly Commit[],
  classify: (commit: Commit) => Promise<CommitStatus>,
): Promise<[number, number]> {
  const statuses = new Map<Commit, CommitStatus>()
  const firstWhere = async (holds: (status: CommitStatus) => boolean): Promise<number> => {
    let [low, high] = [0, commits.length]
    while (low < high) {
      const middle = (low + high) >> 1
      const commit = required(commits[middle], 'the middle commit')
      const status = statuses.get(commit) ?? (await classify(commit))
      statuses.set(commit, status)
      if (holds(status)) high = middle
      else low = middle + 1
    }
    return low
  }

  const revertedFrom = await firstWhere((status) => status === 'reverted')
  const isKept = (commit: Commit | undefined): boolean =>
    commit !== undefined && statuses.get(commit) === 'kept'
  const keptCount = isKept(commits[revertedFrom - 1])
    ? revertedFrom
    : await firstWhere((status) => status !== 'kept')
  return [keptCount, revertedFrom]
}

async function statusOf(
  nodes: NodePool,
  scope: Scope,
  commit: Commit,
  newest: Commit,
): Promise<CommitStatus> {
  const [lower, higher] = commit.height <= newest.height ? [commit, newest] : [newest, commit]
  const agreed = lower === commit ? 'kept' : 'unconfirmed'
  if (lower.height === 0) return agreed
  if (lower.height === higher.height) return lower.hash === higher.hash ? agreed : 'reverted'

  try {
    const { ancestorHash } = await proveAncestorOf(nodes, scope, higher, lower.height)
    return ancestorHash === lower.hash ? agreed : 'reverted'
  } catch (error) {
    scope.signal.throwIfAborted()
    if (error instanceof ClientError) return 'unconfirmed'
    throw error
  }
}

function inOrder(commits: readonly Commit[]): Commit[] {
  return [...new Map(commits.map((commit) => [commit.hash, commit])).values()].sort(
    (a, b) => a.height - b.height,
  )
}
