import { BoundedMap, type Chain, type Hash, type Height, parseRule, toHex } from '@flexbft/core'
import { replies } from '@flexbft/replies'
import type { Checkpoint } from './checkpoint.js'
import { checkAccusation } from './checks/replies.js'
import type { Accusation } from './checks/saved.js'
import type { ClientContext } from './context.js'
import { ClientError, NodeError, type ViolationError } from './errors.js'
import { Info } from './info.js'
import { CALL_OPTIONS, type ClientOptions, contextOf, namedRule, RULE_OPTIONS } from './options.js'
import { Reader, type TxClaim, whileCatchingUp } from './reader.js'
import type {
  CallOptions,
  Commit,
  CommittedBlock,
  Receipt,
  RuleOptions,
  StoredValue,
  Unverified,
} from './results.js'
import { type Branch, branchOf, type RuleChange, reconcile } from './rule-change.js'
import { type Strength, type StrengthOptions, strengthOf } from './strength.js'
import { type SubscribeOptions, subscribe } from './subscription.js'
import { find, type SendOptions, type SubmitOptions, send, submit, wait } from './transactions.js'
import { warnOfUnknown } from './unknown-options.js'
import { Scope } from './wire/scope.js'

const OTHER_RULES_KEPT_MAX = 32

/** Talks to any node and trusts none. It holds no connection or timer between calls, so it needs no closing. */
export class Client {
  /** Status, blocks, validators and the like, as a node tells them. */
  readonly info: Info
  readonly #context: ClientContext
  #reader: Reader
  /** For the rules that calls have named. Each has its own history, since one may commit what another does not. */
  readonly #others = new BoundedMap<string, Reader>(OTHER_RULES_KEPT_MAX)
  #undecided: readonly Branch[] = []
  #changing: Promise<unknown> = Promise.resolve()

  /** Throws at once for a bad genesis, URL or rule. */
  constructor(options: ClientOptions) {
    this.#context = contextOf(options)
    this.#reader = new Reader(this.#context, options.rule ?? 'quorum:qr')
    this.info = new Info(this.#context)
  }

  get chain(): Chain {
    return this.#context.verifier.chain
  }

  get rule(): string {
    return this.#reader.ruleName
  }

  /** The epoch that the client has reached under its own rule. Undefined only until one that was given as an id is looked up. */
  get checkpoint(): Checkpoint | undefined {
    return this.#reader.follower.checkpoint
  }

  /** The highest commit accepted so far under the client's own rule. It never goes back, except by `setRule`. */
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
    warnOfUnknown('send', options, ['idempotencyKey', ...RULE_OPTIONS])
    return send(this.#readerFor(options), bytesOf(payload), options)
  }

  /** Returns the transaction's id once a node has said that it took it. */
  async submit(payload: string | Uint8Array, options: SubmitOptions = {}): Promise<Hash> {
    warnOfUnknown('submit', options, ['idempotencyKey', ...CALL_OPTIONS])
    return submit(this.#reader, bytesOf(payload), options)
  }

  async wait(id: Hash, options: RuleOptions = {}): Promise<Receipt> {
    warnOfUnknown('wait', options, RULE_OPTIONS)
    return wait(this.#readerFor(options), checkedId(id), options)
  }

  /** A receipt if some node can prove one now; otherwise what a node says of the transaction. */
  async transaction(id: Hash, options: RuleOptions = {}): Promise<Receipt | Unverified<TxClaim>> {
    warnOfUnknown('transaction', options, RULE_OPTIONS)
    return find(this.#readerFor(options), checkedId(id), options)
  }

  /** The strongest rule that a transaction has met so far, whatever this client's own; undefined if it has met none. */
  async strongestRule(id: Hash, options: StrengthOptions = {}): Promise<Strength | undefined> {
    warnOfUnknown('strongestRule', options, ['deltasMs', ...CALL_OPTIONS])
    const { rule } = this.#reader.follower
    const { deltasMs = rule.kind === 'sync' ? [rule.deltaMs] : [] } = options
    for (const deltaMs of deltasMs) parseRule(`sync:${deltaMs}ms`, this.chain)
    return strengthOf(this.#reader, checkedId(id), { ...options, deltasMs })
  }

  /** Asks for the newest commit, and returns the highest accepted under the rule. */
  async latest(options: RuleOptions = {}): Promise<Commit> {
    warnOfUnknown('latest', options, RULE_OPTIONS)
    return this.#readerFor(options).latest(options)
  }

  /** As `latest`, but asks every node, so that a violation shows if any two of them are on different forks. */
  async crossCheck(options: RuleOptions = {}): Promise<Commit> {
    warnOfUnknown('crossCheck', options, RULE_OPTIONS)
    return this.#readerFor(options).crossCheck(options)
  }

  async commitAt(height: Height, options: RuleOptions = {}): Promise<Commit> {
    warnOfUnknown('commitAt', options, RULE_OPTIONS)
    return this.#readerFor(options).commitAt(checkedHeight(height), options)
  }

  /** A stored value or its absence, from a state no older than the highest commit accepted under the rule. */
  async get(key: string | Uint8Array, options: RuleOptions = {}): Promise<StoredValue> {
    warnOfUnknown('get', options, RULE_OPTIONS)
    return this.#readerFor(options).value(bytesOf(key), options)
  }

  /** The app's answer to a query. Nothing proves it; `get` reads what can be proved. */
  async query(path: string, options: RuleOptions = {}): Promise<Unverified<replies.QueryReply>> {
    warnOfUnknown('query', options, RULE_OPTIONS)
    const { history, follower } = this.#readerFor(options)
    const heightMin = history.newest?.height ?? 0
    const request = {
      path: `/v1/query/${toHex(bytesOf(path))}`,
      query: { ...follower.query, encoding: 'hex' },
    }

    return this.#context.nodes.run(
      history.scope,
      { ...options, shouldRetry: whileCatchingUp },
      async (endpoint, scope) => {
        let claim = await endpoint.json(scope, request, replies.queryReply)
        // The node has used its operator's checkpoint. Released nodes would refuse to be told the first epoch's.
        if (claim.checkpoint !== request.query.checkpoint && claim.checkpoint !== undefined) {
          const query = { ...request.query, checkpoint: request.query.checkpoint ?? this.chain.genesisHash }
          claim = await endpoint.json(scope, { ...request, query }, replies.queryReply)
        }
        if (claim.height >= heightMin) return { verified: false, node: endpoint.url, claim }
        throw new NodeError('stale', `it is at height ${claim.height}, and this client at ${heightMin}`)
      },
    )
  }

  /** Every committed block, once and in order, through disconnects and changes of node. */
  subscribe(options: SubscribeOptions = {}): AsyncGenerator<CommittedBlock, void> {
    warnOfUnknown('subscribe', options, ['from', 'txs', 'events', 'rule', 'signal'])
    warnOfUnknown("subscribe's filter", options.events ?? {}, ['type', 'attributes'])
    if (options.from !== undefined) checkedHeight(options.from)
    return subscribe(this.#readerFor(options), options)
  }

  /** The evidence of misbehaviour that a node holds. Each item is checked; the node may hold back others. */
  async evidence(options: CallOptions = {}): Promise<readonly Accusation[]> {
    warnOfUnknown('evidence', options, CALL_OPTIONS)
    return this.#context.nodes.run(undefined, options, async (endpoint, scope) => {
      const { evidence } = await endpoint.json(scope, { path: '/v1/evidence' }, replies.evidenceReply)
      const { follower } = this.#reader
      const number = Math.max(0, ...evidence.map(({ epoch }) => epoch?.number ?? 0))
      const trail = await follower.reach(number, undefined, endpoint, scope)
      const first = this.#context.start.epoch?.number ?? 0
      const sinceCheckpoint = evidence.filter(({ epoch }) => (epoch?.number ?? 0) >= first)
      for (const accusation of sinceCheckpoint) checkAccusation(trail, accusation)
      return sinceCheckpoint
    })
  }

  /**
   * Reads the chain again under another rule, and reports what became of the commits accepted so far. Calls and
   * subscriptions under the old rule end with `rule-changed`. If it throws, nothing has changed.
   */
  async setRule(rule: string, options: CallOptions = {}): Promise<RuleChange> {
    warnOfUnknown('setRule', options, CALL_OPTIONS)
    const next = new Reader(this.#context, rule)
    const change = this.#changing.then(() => this.#changeTo(next, options))
    this.#changing = change.catch(() => {})
    return change
  }

  #readerFor(options: RuleOptions): Reader {
    const rule = namedRule(options, this.chain)
    if (rule === undefined) return this.#reader
    const fresh = new Reader(this.#context, rule)
    const { key } = fresh.follower
    if (key === this.#reader.follower.key) return this.#reader

    const reader = this.#others.get(key) ?? fresh
    this.#others.set(key, reader)
    return reader
  }

  async #changeTo(next: Reader, options: CallOptions): Promise<RuleChange> {
    const { nodes } = this.#context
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
      this.#others.clear()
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
