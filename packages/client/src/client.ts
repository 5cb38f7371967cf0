import { type Chain, type Hash, type Height, parseRule, replies, toHex } from '@flexbft/core'
import { checkAccusation } from './checks/replies.js'
import type { Accusation } from './checks/saved.js'
import { ClientError, NodeError, type ViolationError } from './errors.js'
import { Info } from './info.js'
import { type ClientOptions, sharedOf } from './options.js'
import { Reader, type Shared, type TxClaim, whileCatchingUp } from './reader.js'
import type { CallOptions, Commit, CommittedBlock, Receipt, StoredValue, Unverified } from './results.js'
import { type Branch, branchOf, type RuleChange, reconcile } from './rule-change.js'
import { type Strength, type StrengthOptions, strengthOf } from './strength.js'
import { type SubscribeOptions, subscribe } from './subscription.js'
import { find, type SendOptions, send, submit, wait } from './transactions.js'
import { Scope } from './wire/scope.js'

/** Talks to any node and trusts none. It holds no connection or timer between calls, so it needs no closing. */
export class Client {
  /** Status, blocks, validators and the like, as a node tells them. */
  readonly info: Info
  readonly #shared: Shared
  #reader: Reader
  #undecided: readonly Branch[] = []
  #changing: Promise<unknown> = Promise.resolve()

  /** Throws at once for a bad genesis, URL or rule. */
  constructor(options: ClientOptions) {
    this.#shared = sharedOf(options)
    this.#reader = new Reader(this.#shared, parseRule(options.rule ?? 'quorum:qr', this.chain))
    this.info = new Info(this.#shared)
  }

  get chain(): Chain {
    return this.#shared.verifier.chain
  }

  get rule(): string {
    return this.#reader.ruleName
  }

  /** The highest commit accepted so far. It never goes back, except by `setRule`. */
  get newest(): Commit | undefined {
    return this.#reader.history.newest
  }

  /** How old `newest` is by this machine's clock. Nodes can withhold newer commits; this is how that shows. */
  get ageMs(): number | undefined {
    return this.newest && Math.max(0, Date.now() - this.newest.timeMs)
  }

  /** While this is set, every call under the rule throws it. `setRule` clears it. */
  get violation(): ViolationError | undefined {
    return this.#reader.history.violation
  }

  /** Submits a payload and waits until it is committed. Text is sent as UTF-8. */
  async send(payload: string | Uint8Array, options: SendOptions = {}): Promise<Receipt> {
    return send(this.#reader, bytesOf(payload), options)
  }

  /** Returns the transaction's id once a node has said that it took it. */
  async submit(payload: string | Uint8Array, options: SendOptions = {}): Promise<Hash> {
    return submit(this.#reader, bytesOf(payload), options)
  }

  async wait(id: Hash, options: CallOptions = {}): Promise<Receipt> {
    return wait(this.#reader, checkedId(id), options)
  }

  /** A receipt if some node can prove one now; otherwise what a node says of the transaction. */
  async transaction(id: Hash, options: CallOptions = {}): Promise<Receipt | Unverified<TxClaim>> {
    return find(this.#reader, checkedId(id), options)
  }

  /** The strongest rule that a transaction has met so far, whatever this client's own; undefined if it has met none. */
  async strongestRule(id: Hash, options: StrengthOptions = {}): Promise<Strength | undefined> {
    const { rule } = this.#reader
    const { deltasMs = rule.kind === 'sync' ? [rule.deltaMs] : [] } = options
    for (const deltaMs of deltasMs) parseRule(`sync:${deltaMs}ms`, this.chain)
    return strengthOf(this.#reader, checkedId(id), { ...options, deltasMs })
  }

  /** Asks for the newest commit, and returns `newest`. */
  async latest(options: CallOptions = {}): Promise<Commit> {
    return this.#reader.latest(options)
  }

  /** As `latest`, but asks every node, so that a violation shows if any two of them are on different forks. */
  async crossCheck(options: CallOptions = {}): Promise<Commit> {
    return this.#reader.crossCheck(options)
  }

  async commitAt(height: Height, options: CallOptions = {}): Promise<Commit> {
    return this.#reader.commitAt(checkedHeight(height), options)
  }

  /** A stored value or its absence, from a state no older than `newest`. */
  async get(key: string | Uint8Array, options: CallOptions = {}): Promise<StoredValue> {
    return this.#reader.value(bytesOf(key), options)
  }

  /** The app's answer to a query. Nothing proves it; `get` reads what can be proved. */
  async query(path: string, options: CallOptions = {}): Promise<Unverified<replies.QueryReply>> {
    const { history, ruleName } = this.#reader
    const floor = this.newest?.height ?? 0
    const ask = { path: `/v1/query/${toHex(bytesOf(path))}`, query: { rule: ruleName, encoding: 'hex' } }

    return this.#shared.nodes.run(
      history.scope,
      { ...options, again: whileCatchingUp },
      async (link, scope) => {
        const claim = await link.json(scope, ask, replies.queryReply)
        if (claim.height >= floor) return { verified: false, node: link.url, claim }
        throw new NodeError('stale', `it is at height ${claim.height}, and this client at ${floor}`)
      },
    )
  }

  /** Every committed block, once and in order, through disconnects and changes of node. */
  subscribe(options: SubscribeOptions = {}): AsyncGenerator<CommittedBlock, void> {
    if (options.from !== undefined) checkedHeight(options.from)
    return subscribe(this.#reader, options)
  }

  /** The evidence of misbehaviour that a node holds. Each item is checked; the node may hold back others. */
  async evidence(options: CallOptions = {}): Promise<readonly Accusation[]> {
    return this.#shared.nodes.run(undefined, options, async (link, scope) => {
      const { evidence } = await link.json(scope, { path: '/v1/evidence' }, replies.evidenceReply)
      for (const accusation of evidence) checkAccusation(this.#shared.verifier, accusation)
      return evidence
    })
  }

  /**
   * Reads the chain again under another rule, and reports what became of the commits accepted so far. Calls and
   * subscriptions under the old rule end with `rule-changed`. If it throws, nothing has changed.
   */
  async setRule(rule: string, options: CallOptions = {}): Promise<RuleChange> {
    const next = new Reader(this.#shared, parseRule(rule, this.chain))
    const change = this.#changing.then(() => this.#changeTo(next, options))
    this.#changing = change.catch(() => {})
    return change
  }

  async #changeTo(next: Reader, options: CallOptions): Promise<RuleChange> {
    const { nodes } = this.#shared
    const { history } = this.#reader
    // One node with a commit that nobody can link must not bar the way out of a violation.
    const { newest } = await next.askEveryNode(options)

    const { timeoutMs = nodes.timeoutMs } = options
    const scope = new Scope(undefined, options.signal)
    scope.abortAfter(timeoutMs, () => new ClientError('timeout', `no result within ${timeoutMs} ms`))
    // Nothing may be handed out under the old rule while its commits are being judged, or it would be missed.
    const resume = history.pause()
    try {
      const { change, open } = await reconcile(nodes, scope, [...this.#undecided, branchOf(history)], newest)
      history.scope.abort(new ClientError('rule-changed', `this client's rule is now ${next.ruleName}`))
      this.#reader = next
      this.#undecided = open
      return change
    } finally {
      resume()
      scope.abort()
    }
  }
}

function bytesOf(data: string | Uint8Array): Uint8Array {
  if (typeof data === 'string') return new TextEncoder().encode(data)
  if (ArrayBuffer.isView(data)) return new Uint8Array(data.buffer, data.byteOffset, data.byteLength)
  throw new TypeError(
    'expected a string or a Uint8Array; encode an object first, with JSON.stringify for example',
  )
}

function checkedId(id: Hash): Hash {
  if (/^[0-9a-f]{64}$/i.test(id)) return id.toLowerCase()
  throw new TypeError('the id of a transaction is 64 hex digits')
}

function checkedHeight(height: Height): Height {
  if (Number.isSafeInteger(height) && height >= 0) return height
  throw new TypeError('a height is a whole number, from 0')
}
