import { randomBytes } from 'node:crypto'
import { EventEmitter } from 'node:events'
import { Executor, getText, verifySignature } from '@flexbft/app'
import {
  extendsBlock,
  formatRule,
  idOf,
  isCommitPair,
  nonceOfKey,
  pairPower,
  peaksAfter,
  proveAncestor,
  rootOfPeaks,
  txId,
} from '@flexbft/core'
import { MemoryDisks, openStoreOn } from '@flexbft/storage'
import { testChain } from '../../../../core/test/support/keys.js'
import { SubmitError } from '../../../../engine/src/api.js'

const EVERYONE = [0, 1, 2, 3]

/** `key=value` in any bytes, with results and events. `taken` is refused for a used key; a long value is echoed. */
export const notes = {
  name: 'notes',
  check(payload) {
    if (!payload.includes(0x3d)) throw new Error('expected key=value')
  },
  execute(state, payload) {
    const split = payload.indexOf(0x3d)
    const [key, value] = [payload.subarray(0, split), payload.subarray(split + 1)]
    if (Buffer.from(value).toString() === 'taken' && state.get(key)) throw new Error('that key is taken')
    state.set(key, value)
    state.emit(value.length === 0 ? 'cleared' : 'set', { key: Buffer.from(key).toString() })
    if (value.length > 10_000) return Buffer.from(value).toString()
    return { bytes: value.length, previous: null }
  },
  query(state, path) {
    if (path === 'broken') throw new Error('no such query')
    return getText(state, path) ?? null
  },
}

/**
 * An engine on the real store and executor, with real signatures, whose consensus is a script: the test says which
 * block comes next, on which fork, and who signs it. So forks and stalls happen at exact points.
 */
export class ScriptedEngine {
  events = new EventEmitter()
  pool = new Map()
  poolMax = Number.POSITIVE_INFINITY
  dropped = new Map()
  watched = new Map()
  evidenceList = []
  /** Merged into `status()`. */
  overrides = {}
  committedCalls = 0
  #claims = { sync: [], final: [] }
  #pairs = new Map()

  static async open({ genesis = {}, store: options = {} } = {}) {
    const keys = testChain({ app: { name: notes.name }, ...genesis })
    const store = await openStoreOn({ disks: new MemoryDisks(), chain: keys.chain, options })
    const executor = new Executor(notes, keys.chain, verifySignature)
    await store.state.reset(executor.genesisWrites())
    return Object.assign(new ScriptedEngine(), keys, {
      store,
      executor,
      blocks: store.blocks,
      epochs: store.epochs,
    })
  }

  position(rule) {
    return { epoch: this.epochs.current, rule, obstacle: undefined }
  }

  /** Certifies a block of all that is pending, or of `txs`, and makes it the head. */
  certify({ parent = this.blocks.head, view = Math.max(parent.view, 1), voters = EVERYONE, ...rest } = {}) {
    const { txs = [...this.pool.values()], timeMs = Math.max(Date.now(), parent.header.timeMs + 1) } = rest
    const height = parent.height + 1
    const { block: executed, omitted } = this.executor.build(this.stateAt(parent), { height, timeMs }, txs)
    const { body, txIds, outcomes, state, ...roots } = executed
    const ancestry = {
      parentView: parent.view,
      parentHash: parent.hash,
      ancestorsRoot: rootOfPeaks(peaksAfter(parent)),
    }
    const header = { ...parent.header, view, height, timeMs, ...ancestry, ...roots }
    const { signature } = this.signAs(this.chain.leaderOf(view), { type: 'proposal', block: idOf(header) })

    const block = this.blocks.add({ header, signature, parentVotes: [], statuses: [] }, executed)
    this.store.state.keep(block, executed)
    this.#moveHead(block)
    for (const { id } of txs) this.pool.delete(id)
    this.events.emit('certified', block, txIds)
    for (const { id, reason } of omitted) this.drop(id, 'rejected', reason)
    this.vote(block, voters)
    return block
  }

  /** Certifies a block and an empty child, and returns the first. */
  commit(options = {}) {
    const block = this.certify(options)
    this.certify({ voters: options.voters, timeMs: options.timeMs && options.timeMs + 1, txs: [] })
    return block
  }

  /** Many empty blocks, of which only the last two have votes. Pruning runs as on a node. */
  async grow(count, options = {}) {
    for (let added = 0; added < count; added++) {
      this.certify({ txs: [], voters: added < count - 2 ? [] : EVERYONE, ...options })
      await this.store.write()
      await this.store.settle(this.blocks.head)
    }
  }

  vote(block, voters) {
    this.blocks.addVotes(block, this.#signed(voters, { type: 'vote', block: idOf(block.header) }))
    for (const child of [block, ...this.blocks.atHeight(block.height + 1)]) this.#notePair(child)
    this.events.emit('commit', 'quorum')
  }

  attest(block, durationMs, signers = [0, 1, 2]) {
    const signed = this.#signed(signers, { type: 'attestation', block: idOf(block.header), durationMs })
    this.#claims.sync.push({ block, durationMs, signed: signed.map((one) => ({ ...one, durationMs })) })
    this.events.emit('commit', 'sync')
  }

  finalize(block, signers = EVERYONE) {
    this.#claims.final.push({
      block,
      signed: this.#signed(signers, { type: 'final', block: idOf(block.header) }),
    })
    this.events.emit('commit', 'final')
  }

  drop(id, status, reason) {
    this.pool.delete(id)
    this.dropped.set(id, { status, reason })
    this.events.emit('dropped', id, { status, reason })
  }

  /** Real evidence of each kind against validator 1, from two forks that it has led and signed. */
  accuse(left, right) {
    const vote = (type, block) => ({
      block: idOf(block.header),
      ...this.signAs(1, { type, block: idOf(block.header) }),
    })
    const signedHeader = ({ header, proposal }) => ({ header, signature: proposal.signature })
    const child = this.blocks
      .atHeight(right.height + 1)
      .find(({ header }) => header.parentHash === right.hash)
    const witness = {
      header: child.header,
      ancestorHash: right.hash,
      path: proveAncestor(this.blocks, child, left.height),
    }
    this.evidenceList = [
      { type: 'double-proposal', first: signedHeader(left), second: signedHeader(right) },
      { type: 'double-vote', lower: vote('vote', left), higher: vote('vote', right), witness: null },
      { type: 'conflicting-final-votes', lower: vote('final', left), higher: vote('final', child), witness },
    ]
  }

  checkAhead() {}

  checkOnWorkers() {}

  status() {
    const { head } = this.blocks
    return {
      view: Math.max(head.view, 1),
      leader: this.chain.leaderOf(Math.max(head.view, 1)),
      lock: idOf(head.header),
      syncing: false,
      headAgeMs: 0.5,
      timeoutMs: 2000,
      mempool: { txs: this.pool.size, bytes: 0 },
      validator: 0,
      signing: 'active',
      lastVotes: [idOf(head.header), undefined, undefined, undefined],
      viewChanges: [],
      divergence: undefined,
      needsSnapshot: false,
      ...this.overrides,
    }
  }

  submit(payload, key) {
    const nonce = key === undefined ? randomBytes(16) : nonceOfKey(key)
    const tx = { nonce, payload: Buffer.from(payload), expiresAtMs: Date.now() + this.chain.txWindowMs / 4 }
    const id = txId(tx)
    if (this.pool.has(id) || this.stateAt(this.blocks.head).findTx(id)) return id

    const reason = this.executor.check(tx.payload)
    if (reason !== undefined) throw new SubmitError('refused', reason)
    this.checkRoom()
    this.pool.set(id, { id, tx })
    return id
  }

  checkRoom() {
    if (this.pool.size >= this.poolMax) throw new SubmitError('full', 'the mempool is full')
  }

  poolStatus(id) {
    return this.pool.has(id) ? { status: 'pending' } : this.dropped.get(id)
  }

  committed(rule) {
    this.committedCalls++
    return idOf(this.#support(rule)?.block.header ?? this.chain.genesisHeader)
  }

  prove(rule, target) {
    const header = this.blocks.get(target)?.header
    if (header === undefined) return undefined
    if (target.height === 0) return { version: 1, header, basis: { kind: 'genesis' } }

    const { block, child, signed } = this.#support(rule) ?? {}
    if (block === undefined || !extendsBlock(this.blocks, block, target)) return undefined
    const path = block.height === target.height ? [] : proveAncestor(this.blocks, block, target.height)
    const descendant = { header: block.header, path }
    const [votes, childVotes] = [block, child].map((voted) => voted && this.blocks.votes(voted))
    const basis = {
      quorum: { block: descendant, votes, child: child?.header, childVotes },
      sync: { blocks: [{ ...descendant, attestations: signed }] },
      final: { blocks: [{ ...descendant, votes: signed }] },
    }[rule.kind]
    return { version: 1, header, basis: { kind: rule.kind, ...basis } }
  }

  watch(rule) {
    const count = (change) =>
      this.watched.set(formatRule(rule), (this.watched.get(formatRule(rule)) ?? 0) + change)
    count(1)
    return { ready: this.ready ?? Promise.resolve(), release: () => count(-1) }
  }

  stateAt(block) {
    return this.store.state.at(block)
  }

  query(state, path) {
    return this.executor.query(state, path)
  }

  evidence() {
    return this.evidenceList.map((evidence) => ({ epoch: this.epochs.current, evidence }))
  }

  #signed(signers, statement) {
    return signers.map((signer) => this.signAs(signer, statement))
  }

  #notePair(child) {
    const block = this.blocks.get({ height: child.height - 1, hash: child.header.parentHash })
    if (block === undefined || !isCommitPair(block.header, child.header)) return
    const power = pairPower(this.chain.validators, this.blocks.votes(block), this.blocks.votes(child))
    if (power >= this.chain.quorum) this.#pairs.set(child.hash, { block, child, power })
  }

  #support(rule) {
    const isCanonical = (block) => extendsBlock(this.blocks, this.blocks.head, block)
    if (rule.kind === 'final')
      return this.#claims.final.findLast(({ signed }) => this.chain.powerOf(signed) >= rule.power)
    if (rule.kind === 'sync') {
      return this.#claims.sync.findLast(
        ({ block, durationMs }) => durationMs >= 2 * rule.deltaMs && isCanonical(block),
      )
    }
    return [...this.#pairs.values()].findLast(({ block, power }) => power >= rule.power && isCanonical(block))
  }

  #moveHead(block) {
    const abandoned = []
    for (
      let at = this.blocks.head;
      !extendsBlock(this.blocks, block, at);
      at = this.blocks.canonical(at.height - 1)
    ) {
      abandoned.unshift(at)
    }
    this.blocks.setHead(block)
    if (abandoned.length > 0) this.events.emit('reorg', abandoned)
  }
}
