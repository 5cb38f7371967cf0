import {
  type CommitProof,
  epochNumberOf,
  type Hash,
  type Height,
  idOf,
  ProofError,
  quietPeriodMs,
  required,
  sha256,
  toHex,
} from '@flexbft/core'
import { replies } from '@flexbft/replies'
import { checkCommit, checkReceipt, checkValue } from './checks/replies.js'
import type { Trail } from './checks/trail.js'
import type { ClientContext } from './context.js'
import { ClientError, NodeError, type NodeFailure } from './errors.js'
import { Follower } from './follower.js'
import { History, signedDescendantOf } from './history.js'
import type { CallOptions, Commit, Receipt, StoredValue, Unverified } from './results.js'
import { type Endpoint, UnknownEpochError } from './wire/endpoint.js'
import { anyOf, type Task } from './wire/node-pool.js'
import type { Scope } from './wire/scope.js'

export type TxClaim = Omit<replies.TxReply, 'proof'>

/** A node in one of these states will soon be out of it. */
export const whileCatchingUp = anyOf('stale', 'full', 'unavailable')

/** Reads the chain under one rule. Whatever it returns has been checked, and placed in its history. */
export class Reader {
  readonly history: History
  readonly follower: Follower
  /** How far behind the chain the rule itself keeps a commit. */
  readonly lagMs: number

  constructor(
    readonly context: ClientContext,
    text: string,
  ) {
    this.history = new History(context.nodes, context.allowGaps, (commit) => this.follower.onCommit(commit))
    this.follower = new Follower(context, text)
    const { rule } = this.follower
    this.lagMs = rule.kind === 'sync' ? quietPeriodMs(rule.deltaMs) : 0
  }

  get ruleName(): string {
    return this.follower.name
  }

  /** Crosses into the epoch of a reply's proof, and checks the reply there. */
  async check<T>(
    proof: CommitProof | undefined,
    endpoint: Endpoint,
    scope: Scope,
    check: (trail: Trail) => T,
  ): Promise<T> {
    const number = proof === undefined ? 0 : epochNumberOf(proof.basis)
    const trail = await this.follower.reach(number, proof?.crossings, endpoint, scope)
    // A retired set's word counts only for ancestors of its closing block, so the history must hold that block.
    if (proof !== undefined && number < trail.epoch.number) {
      const header = trail.epoch.genesisHeader
      const basis = { kind: 'epoch', block: { header, path: [] } } as const
      await this.history.admit(
        checkCommit(trail, { ...idOf(header), proof: { version: 1, header, basis } }),
        endpoint,
        scope,
      )
    }
    return check(trail)
  }

  /**
   * A node that knows nothing of the client's epoch may have left it for a rival. So it is asked again from the
   * checkpoint, and if its commit conflicts with the history, that is a violation. Otherwise the error stands.
   */
  async unlessForked<T>(endpoint: Endpoint, scope: Scope, answer: Promise<T>): Promise<T> {
    try {
      return await answer
    } catch (error) {
      const { epochId } = this.context.start
      if (!(error instanceof UnknownEpochError) || (this.follower.epoch?.id ?? epochId) === epochId)
        throw error
      const fresh = new Reader(this.context, this.follower.key)
      await this.admitTip(await fresh.checkedFrom(endpoint, scope), endpoint, scope)
      throw error
    }
  }

  isFresh({ timeMs }: Commit): boolean {
    return Date.now() - timeMs <= this.context.staleAfterMs + this.lagMs
  }

  /** The newest commit, once this node has been asked. Throws `stale` while that is old. */
  async freshFrom(endpoint: Endpoint, scope: Scope): Promise<Commit> {
    await this.commitFrom(endpoint, scope)
    const newest = this.newest()
    if (this.isFresh(newest)) return newest
    throw new NodeError('stale', `the newest commit, at height ${newest.height}, is old`)
  }

  async latest(options: CallOptions): Promise<Commit> {
    await this.freshest(options, async (endpoint, scope) => ({
      commit: await this.commitFrom(endpoint, scope),
    })).catch((error) => {
      if (!(error instanceof ClientError && error.failures.some(({ code }) => code === 'stale'))) throw error
    })
    return this.newest()
  }

  /** A true commit that cannot be linked may be on another fork, so the check has not passed. */
  async crossCheck(options: CallOptions): Promise<Commit> {
    const { newest, unlinked } = await this.askEveryNode(options)
    if (unlinked.length === 0) return newest
    const message = unlinked.map(({ node, message }) => `${node} (unlinked): ${message}`).join('; ')
    throw new ClientError('unlinked', message, unlinked)
  }

  /** `unlinked` names the nodes whose commit was proved but could not be placed in the history. */
  async askEveryNode(options: CallOptions): Promise<{ newest: Commit; unlinked: NodeFailure[] }> {
    const unlinked: NodeFailure[] = []
    await this.context.nodes.runEverywhere(this.history.scope, options, async (endpoint, scope) => {
      const commit = await this.checkedFrom(endpoint, scope)
      await this.history.admit(commit, endpoint, scope).catch((error) => {
        if (!(error instanceof NodeError)) throw error
        unlinked.push({ node: endpoint.url, code: 'unlinked', message: error.message })
      })
    })
    return { newest: this.newest(), unlinked }
  }

  commitAt(height: Height, options: CallOptions): Promise<Commit> {
    const retry = { ...options, shouldRetry: whileCatchingUp }
    return this.context.nodes.run(this.history.scope, retry, (endpoint, scope) =>
      this.commitFrom(endpoint, scope, height),
    )
  }

  value(key: Uint8Array, options: CallOptions): Promise<StoredValue> {
    const { verifier } = this.context
    if (verifier.chain.genesis.params.stateCommitment !== 'merkle') {
      throw new ClientError(
        'unprovable',
        "this chain's state is a running hash, which proves no value; use query",
      )
    }

    return this.freshest({ ...options, shouldRetry: whileCatchingUp }, async (endpoint, scope) => {
      const request = { path: `/v1/state/${toHex(key)}`, query: { ...this.follower.query, encoding: 'hex' } }
      const reply = await this.unlessForked(
        endpoint,
        scope,
        endpoint.json(scope, request, replies.stateReply),
      )
      if (reply.height === 0) throw new NodeError('stale', `nothing is committed under ${this.ruleName} yet`)
      if (reply.proof !== null && reply.proof.keyHash !== sha256(key)) {
        throw new ProofError('the reply is about another key')
      }
      const stored = await this.check(reply.proof?.commit, endpoint, scope, (trail) =>
        checkValue(trail, reply),
      )
      await this.admitTip(stored.commit, endpoint, scope)

      const descendant = signedDescendantOf(stored.commit)
      if (descendant.height > stored.height) {
        throw new NodeError(
          'stale',
          `its state is of height ${stored.height}, and its own proof commits ${descendant.height}`,
        )
      }
      return stored
    })
  }

  /** One node's answer about a transaction, after it has waited up to `waitMs` for the commit. */
  async txFrom(
    endpoint: Endpoint,
    scope: Scope,
    id: Hash,
    waitMs: number,
  ): Promise<Receipt | Unverified<TxClaim>> {
    const query = { ...this.follower.query, timeout: waitMs === 0 ? undefined : `${waitMs}ms` }
    const reply = await this.unlessForked(
      endpoint,
      scope,
      endpoint.json(scope, { path: `/v1/txs/${id}`, query, waitMs }, replies.txReply),
    )
    if (reply.id !== id) throw new ProofError('the reply is about another transaction')
    if (reply.status !== 'committed') {
      const { proof: _, ...claim } = reply
      return { verified: false, node: endpoint.url, claim }
    }

    const receipt = await this.check(reply.proof?.commit, endpoint, scope, (trail) =>
      checkReceipt(trail, reply),
    )
    await this.history.admit(receipt.commit, endpoint, scope)
    this.history.noteReceipt(receipt)
    return receipt
  }

  /** Only once a commit has been admitted. */
  private newest(): Commit {
    return required(this.history.newest, 'the newest commit')
  }

  private async checkedFrom(endpoint: Endpoint, scope: Scope, height?: Height): Promise<Commit> {
    const request = { path: '/v1/commit', query: { ...this.follower.query, height } }
    const reply = await this.unlessForked(endpoint, scope, endpoint.json(scope, request, replies.commitReply))
    if (height !== undefined && reply.height !== height)
      throw new ProofError('the reply is about another height')

    return this.check(reply.proof, endpoint, scope, (trail) => checkCommit(trail, reply))
  }

  private async commitFrom(endpoint: Endpoint, scope: Scope, height?: Height): Promise<Commit> {
    const commit = await this.checkedFrom(endpoint, scope, height)
    await (height === undefined
      ? this.admitTip(commit, endpoint, scope)
      : this.history.admit(commit, endpoint, scope))
    return commit
  }

  /** A node's newest commit that is below the client's is looked at for a conflict, and otherwise only stale. */
  private async admitTip(commit: Commit, endpoint: Endpoint, scope: Scope): Promise<void> {
    const isBehind = commit.height < (this.history.newest?.height ?? 0)
    await this.history.admit(commit, endpoint, scope).catch((error) => {
      if (!(error instanceof NodeError && isBehind)) throw error
      throw new NodeError('stale', `it is at height ${commit.height}, behind this client`)
    })
  }

  /**
   * Never takes an answer from below where the client stood when it asked. An old answer is taken only when no
   * other node has a newer one, since the chain itself may have stopped.
   */
  private async freshest<T extends { readonly commit: Commit }>(
    retry: CallOptions & { shouldRetry?: typeof whileCatchingUp },
    task: Task<T>,
  ): Promise<T> {
    const heightMin = this.history.newest?.height ?? 0
    let best: T | undefined
    const shouldRetry: typeof whileCatchingUp = (codes) =>
      best === undefined && (retry.shouldRetry?.(codes) ?? false)

    try {
      return await this.context.nodes.run(
        this.history.scope,
        { ...retry, shouldRetry },
        async (endpoint, scope) => {
          const answer = await task(endpoint, scope)
          const { height } = answer.commit
          if (height < heightMin)
            throw new NodeError('stale', `it is at height ${height}, and this client at ${heightMin}`)
          if (best === undefined || height > best.commit.height) best = answer
          if (this.isFresh(answer.commit)) return best
          throw new NodeError('stale', `its newest commit, at height ${height}, is old`)
        },
      )
    } catch (error) {
      if (best === undefined || !(error instanceof ClientError) || error.code === 'rule-changed') throw error
      return best
    }
  }
}
