import { BoundedMap, type ForkWitness, type Hash, type Height, idOf, isSigned, required } from '@flexbft/core'
import { proveAncestorOf } from './ancestry.js'
import { ClientError, NodeError, ViolationError } from './errors.js'
import type { Commit, Receipt } from './results.js'
import type { Endpoint } from './wire/endpoint.js'
import type { NodePool } from './wire/node-pool.js'
import { Scope } from './wire/scope.js'

export const COMMITS_KEPT_MAX = 1024
export const RECEIPTS_KEPT_MAX = 4096

/**
 * The commits that a client has accepted under one rule. Each is shown to lie on one chain with the newest, so
 * all of them do; the first that does not is a violation, and ends the history.
 */
export class History {
  /** All work under this rule. It ends with a violation, or when the rule changes. */
  readonly scope = new Scope()
  newest: Commit | undefined
  violation: ViolationError | undefined
  /** The commit of each receipt handed out lately. */
  readonly receipts = new BoundedMap<Hash, Commit>(RECEIPTS_KEPT_MAX)
  private paused: Promise<void> | undefined
  private readonly byHeight = new BoundedMap<Height, Commit>(COMMITS_KEPT_MAX)

  constructor(
    private readonly nodes: NodePool,
    private readonly allowGaps: boolean,
    private readonly onKept: (commit: Commit) => void,
  ) {}

  /** Lowest first. */
  remembered(): Commit[] {
    const all = [...this.byHeight.values(), ...this.receipts.values(), ...(this.newest ? [this.newest] : [])]
    return [...new Map(all.map((commit) => [commit.height, commit])).values()].sort(
      (a, b) => a.height - b.height,
    )
  }

  /** Takes a commit whose proof has been checked. Throws `ViolationError`, or `NodeError` if it cannot be placed. */
  async admit(commit: Commit, from: Endpoint, scope: Scope): Promise<void> {
    if (!this.placeByHeaders(commit)) {
      // Proofs of old blocks all run through the same recent one, which then has to be placed only once.
      const descendant = signedDescendantOf(commit)
      while (!this.placeByHeaders(descendant)) {
        if (await this.placeByAncestry(descendant, from, scope)) break
      }
      this.keep(commit)
    }
    await this.paused
    scope.signal.throwIfAborted()
  }

  /** Holds back every `admit` until the function returned is called. */
  pause(): () => void {
    let resume = (): void => {}
    this.paused = new Promise((resolve) => {
      resume = resolve
    })
    return resume
  }

  noteReceipt({ id, commit }: Receipt): void {
    this.receipts.set(id, commit)
  }

  private placeByHeaders(commit: Commit): boolean {
    this.scope.signal.throwIfAborted()
    const { newest } = this
    const at = (height: Height): Commit | undefined =>
      height === newest?.height ? newest : this.byHeight.get(height)
    const same = at(commit.height)
    const child = at(commit.height + 1)
    const parent = at(commit.height - 1)

    if (same !== undefined && same.hash !== commit.hash) this.violate(same, commit, null)
    if (child !== undefined && parentHashOf(child) !== commit.hash) this.violate(child, commit, null)
    if (parent !== undefined && parent.hash !== parentHashOf(commit)) this.violate(parent, commit, null)

    // A child of an older commit may still be on another fork than the newest.
    const isPlaced =
      newest === undefined ||
      newest.height === 0 ||
      commit.height === 0 ||
      !!same ||
      !!child ||
      parent === newest
    if (isPlaced) this.keep(commit)
    return isPlaced
  }

  /** False when the newest commit has moved meanwhile, so that this one must be compared again. */
  private async placeByAncestry(commit: Commit, from: Endpoint, scope: Scope): Promise<boolean> {
    const newest = required(this.newest, 'the newest commit')
    const [lower, higher] = commit.height < newest.height ? [commit, newest] : [newest, commit]

    try {
      const witness = await proveAncestorOf(this.nodes, scope, higher, lower.height, from)
      if (witness.ancestorHash !== lower.hash) this.violate(newest, commit, witness)
    } catch (error) {
      scope.signal.throwIfAborted()
      if (!(error instanceof ClientError)) throw error
      if (!(this.allowGaps && error.failures.some(({ code }) => code === 'pruned'))) {
        const cause = `no node shows that block ${higher.height} descends from block ${lower.height}`
        throw new NodeError(
          error.code === 'unreachable' ? error.code : 'unlinked',
          `${cause}: ${error.message}`,
        )
      }
    }

    if (higher === commit && this.newest !== newest) return false
    this.keep(commit)
    return true
  }

  private keep(commit: Commit): void {
    this.scope.signal.throwIfAborted()
    if (commit.height > (this.newest?.height ?? -1)) this.newest = commit
    this.byHeight.set(commit.height, commit)
    this.onKept(commit)
  }

  /** Ends the history. Both commits have been checked under its rule. */
  violate(first: Commit, second: Commit, witness: ForkWitness | null): never {
    this.violation ??= new ViolationError(first, second, witness)
    this.scope.abort(this.violation)
    throw this.violation
  }
}

function parentHashOf(commit: Commit): Hash {
  return commit.proof.header.parentHash
}

/** The descendant that all the signatures of a proof are for, which they commit too; else the commit itself. */
export function signedDescendantOf(commit: Commit): Commit {
  const { basis } = commit.proof
  if (!isSigned(basis) || (basis.kind !== 'quorum' && basis.blocks.length !== 1)) return commit

  const { header } = basis.kind === 'quorum' ? basis.block : required(basis.blocks[0], 'the signed block')
  if (header.tailOf) return commit
  const direct =
    basis.kind === 'quorum'
      ? { ...basis, block: { header, path: [] } }
      : ({ ...basis, blocks: basis.blocks.map((block) => ({ ...block, path: [] })) } as typeof basis)
  return {
    ...commit,
    ...idOf(header),
    timeMs: header.timeMs,
    proof: { ...commit.proof, header, basis: direct },
  }
}
