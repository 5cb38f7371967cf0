import { AppError, type IdentifiedTx, type Omission } from '@flexbft/app'
import {
  BoundedMap,
  bodyCodec,
  decode,
  type Hash,
  type Height,
  type HeldBlock,
  NONCE_BYTES,
  nextBlockTimeMs,
  nonceOfKey,
  type Peer,
  type PeerId,
  required,
  type Tx,
  txId,
  WIRE_LIMITS,
} from '@flexbft/core'
import { type PendingChecks, type PoolStatus, SubmitError } from '../api.js'
import type { Uses } from '../services.js'
import { type Arrival, Arrivals } from './arrivals.js'
import { detached } from './detached.js'
import { Mempool, type Pooled, type Quota } from './mempool.js'
import { Quotas } from './quotas.js'

const DROPPED_REMEMBERED_MAX = 16_384
const REASON_LENGTH_MAX = 512
/** A peer runs the same check, so after this many failures between two ticks it is not worth more work. */
const FAILED_CHECKS_MAX = 16
/** Retrying deferred transactions waits this long for each of them, which bounds its share of the CPU. */
const RETRY_MS_PER_DEFERRED = 0.1
/** A trial that takes longer than this is followed by none for several times as long. */
const SLOW_TRIAL_MS = 50
const TRIAL_REST_FACTOR = 4
const SET_ASIDE_MAX = 1024
const ISOLATED_MAX = 16
/** So many checks share a time limit, and may be done in vain when one of them uses up the peer's failures. */
const CHECKS_AHEAD = 64
const NONCES_PER_DRAW = 256

type Dropped = Exclude<PoolStatus, { status: 'pending' }>

interface TrialOptions {
  /** The block's time, if not the one that it would have now. */
  readonly timeMs?: number
  /** Runs it even during the rest after a slow trial, which then lasts longer. */
  readonly skipsRest?: boolean
}

/** How transactions enter and leave the mempool. */
export class TxPool {
  readonly pool = new Mempool()
  /** When the newest transaction that a block has taken in its turn was pooled. */
  servedUpToMs = Number.NEGATIVE_INFINITY
  /** When the current view was entered. */
  viewAtMs = Number.NEGATIVE_INFINITY
  private readonly quotas: Quotas
  private readonly dropped = new BoundedMap<Hash, Dropped>(DROPPED_REMEMBERED_MAX)
  private readonly arrivals: Arrivals
  private readonly failedChecks = new Map<PeerId, number>()
  private readonly setAsideReasons = new BoundedMap<Hash, string>(SET_ASIDE_MAX)
  private isolated: readonly Hash[] = []
  private checkedUnder: string
  private retryAtMs = 0
  private trialsRestUntilMs = 0
  private randomness: Uint8Array = new Uint8Array(0)

  constructor(
    private readonly services: Uses<
      | 'chain'
      | 'epoch'
      | 'execution'
      | 'store'
      | 'transport'
      | 'runtime'
      | 'log'
      | 'timing'
      | 'mempool'
      | 'events'
      | 'follow'
    >,
    private readonly onAdmitted: (pooled: Pooled) => void,
    private readonly onAppError: (height: Height, error: AppError) => void,
  ) {
    this.quotas = new Quotas(services)
    this.checkedUnder = this.checkRules
    this.arrivals = new Arrivals(
      services,
      (arrival) => this.admit(arrival),
      (arrival) => this.prepare(arrival),
    )
  }

  /** Deferred transactions alone are no reason for a block: they ride with the next one. */
  get pendingCount(): number {
    return this.pool.count('fresh') + this.pool.count('overdue')
  }

  get hasPending(): boolean {
    return this.pendingCount > 0
  }

  status(id: Hash): PoolStatus | undefined {
    return this.pool.get(id) === undefined ? this.dropped.get(id) : { status: 'pending' }
  }

  checkRoom(payload: Uint8Array): void {
    if (this.quotas.submitted.every((quota) => quota.fits({ payload }))) return
    const { txsMax, bytesMax } = this.services.mempool
    const limits = `${txsMax} transactions or ${bytesMax} bytes`
    throw new SubmitError('full', `the mempool is full (${limits}); try again shortly`)
  }

  /** They take up room while they wait, so that the workers check none that would then be turned away. */
  checkOnWorkers(payloads: readonly Uint8Array[]): PendingChecks | undefined {
    const quotas = this.quotas.submitted
    const fitting: Uint8Array[] = []
    for (const payload of payloads) {
      if (!quotas.every((quota) => quota.fits({ payload }))) break
      for (const quota of quotas) quota.charge({ payload })
      fitting.push(payload)
    }
    const release = (): void => {
      for (const payload of fitting.splice(0)) for (const quota of quotas) quota.charge({ payload }, -1)
    }

    const done = this.services.execution.checkOnWorkers(fitting)
    if (done !== undefined) return { done, release }
    release()
    return undefined
  }

  submit(payload: Uint8Array, idempotencyKey: string | undefined): Hash {
    const { execution, runtime } = this.services
    const { txBytesMax } = this.services.epoch.params
    if (payload.length > txBytesMax) {
      throw new SubmitError(
        'too-large',
        `the payload has ${payload.length} bytes, and this chain takes ${txBytesMax}`,
      )
    }

    const nonce = idempotencyKey === undefined ? this.randomNonce() : nonceOfKey(idempotencyKey)
    const tx = { nonce, payload, expiresAtMs: this.newExpiryMs() }
    const id = txId(tx)
    if (idempotencyKey !== undefined) {
      const pooled = this.renew({ id, tx })
      if (pooled !== undefined) pooled.isAlsoSubmitted = true
      if (pooled !== undefined || this.isIncluded(id)) return id
    }

    this.checkRoom(payload)
    const refusal = this.setAsideReasons.get(id) ?? execution.check(payload)
    if (refusal !== undefined) throw new SubmitError('refused', refusal)

    this.onAdmitted(
      required(
        this.pool.add({ id, tx }, undefined, this.quotas.submitted, runtime.monotonicMs()),
        'the room just checked',
      ),
    )
    return id
  }

  /** Those that no peer can be relied on to send again, oldest first. */
  own(): Tx[] {
    return this.pool
      .all()
      .filter(({ source, isAlsoSubmitted }) => source === undefined || isAlsoSubmitted)
      .sort((a, b) => a.addedAtMs - b.addedAtMs)
      .map(({ tx }) => tx)
  }

  /** Takes back what `own` gave in an earlier run, and returns how many are pending again. */
  restore(txs: readonly Tx[]): number {
    const { execution, runtime, store } = this.services
    const countBefore = this.pool.size.txs
    // One that has expired may have been included too long ago to tell, so nothing is reported of it.
    const waiting = txs
      .filter(
        (tx) =>
          tx.expiresAtMs >= store.blocks.head.header.timeMs &&
          tx.payload.length <= this.services.epoch.params.txBytesMax,
      )
      .map((tx) => ({ id: txId(tx), tx: detached(tx) }))
      .filter(({ id }) => !this.isIncluded(id))

    for (const [index, each] of waiting.entries()) {
      if (index % CHECKS_AHEAD === 0)
        execution.checkAhead(waiting.slice(index, index + CHECKS_AHEAD).map(({ tx }) => tx.payload))
      if (this.renew(each) !== undefined) continue
      const refusal = execution.check(each.tx.payload)
      const add = (quotas: readonly Quota[]): Pooled | undefined =>
        this.pool.add(each, undefined, quotas, runtime.monotonicMs())
      const pooled =
        refusal === undefined ? (add(this.quotas.submitted) ?? add(this.quotas.returned)) : undefined
      if (pooled === undefined)
        this.drop(each.id, 'rejected', refusal ?? 'the mempool had no room for it after a restart')
      else this.onAdmitted(pooled)
    }
    return this.pool.size.txs - countBefore
  }

  receive(txs: readonly Tx[], peer: Peer): void {
    const unknown = this.acceptable(txs).filter((each) => this.renew(each) === undefined)
    this.arrivals.add({ txs: unknown, outOf: txs.length, peer, quotas: this.quotas.forPeer(peer, false) })
  }

  /** These are few, so they are checked at once, and go ahead of the others as far as the peer's room for that lasts. */
  receiveOverdue(txs: readonly Tx[], peer: Peer): void {
    const nowMs = this.services.runtime.monotonicMs()
    const waiting = this.acceptable(txs).filter(
      ({ id }) => this.pool.get(id) !== undefined || !this.isIncluded(id),
    )
    this.admit({ txs: waiting, outOf: txs.length, peer, quotas: this.quotas.forPeer(peer, true) })

    for (const { id } of waiting) {
      const pooled = this.pool.get(id)
      if (pooled === undefined || pooled.queue === 'overdue') continue
      if (this.pool.charge(pooled, this.quotas.overdueOf(peer.id))) this.pool.move(pooled, 'overdue', nowMs)
    }
  }

  /** Whether a transaction is known to pass the check of the current epoch's app. */
  wasChecked(id: Hash): boolean {
    return this.checkedUnder === this.checkRules && this.pool.get(id) !== undefined
  }

  /** After a change of the app's version or of `txBytesMax`. While that version is not installed, all wait. */
  checkAgain(): void {
    const { execution } = this.services
    if (this.checkedUnder === this.checkRules || execution.missing !== undefined) return
    this.checkedUnder = this.checkRules
    for (const { id, tx } of [...this.pool.all()]) {
      const refusal = execution.check(tx.payload)
      if (refusal !== undefined) this.drop(id, 'rejected', refusal)
    }
  }

  tick(): void {
    this.checkAgain()
    this.failedChecks.clear()
  }

  onView(): void {
    this.viewAtMs = this.services.runtime.monotonicMs()
  }

  select(budgetTxs: number, taken?: ReadonlySet<Hash>): Pooled[] {
    this.checkAgain()
    const alone = this.isolated
      .map((id) => this.pool.get(id))
      .find((pooled) => pooled !== undefined && !taken?.has(pooled.id))
    if (alone !== undefined) {
      this.isolated = this.isolated.filter((id) => id !== alone.id)
      return [alone]
    }

    const { blockTxsMax, blockBytesMax } = this.services.epoch.params
    const nowMs = this.services.runtime.monotonicMs()
    const withDeferred = nowMs >= this.retryAtMs
    if (withDeferred) this.retryAtMs = nowMs + this.pool.count('deferred') * RETRY_MS_PER_DEFERRED
    // Validators know nothing of the budget, and blame a leader that leaves one out for twice as long in its view.
    const dueMs = nowMs - this.services.timing.censorshipMs / 2
    const urgentByMs = dueMs < this.viewAtMs ? Number.NEGATIVE_INFINITY : dueMs
    const wanted = { txs: budgetTxs, urgentByMs, withDeferred, taken }
    // A body's two length prefixes take a few bytes beyond its transactions.
    return this.pool.select({ txs: blockTxsMax, bytes: blockBytesMax - 8 }, wanted)
  }

  /**
   * Those that a block on the head would leave out. Undefined while the head's state is being rebuilt, while the app
   * fails whatever the block holds, and for a while after a slow trial: each one runs the block's closing hooks.
   */
  trial(candidates: readonly Pooled[], options: TrialOptions = {}): readonly Omission[] | undefined {
    const { store, execution, runtime } = this.services
    const { head } = store.blocks
    const state = store.state.at(head)
    const startMs = runtime.monotonicMs()
    if (state === undefined || (startMs < this.trialsRestUntilMs && !options.skipsRest)) return undefined

    const timeMs = options.timeMs ?? nextBlockTimeMs(head, runtime.wallMs())
    const block = { height: head.height + 1, timeMs }
    try {
      return execution.trial(state, block, candidates)
    } catch (error) {
      if (!(error instanceof AppError)) throw error
      this.onAppError(block.height, error)
      return undefined
    } finally {
      const tookMs = runtime.monotonicMs() - startMs
      if (tookMs > SLOW_TRIAL_MS)
        this.trialsRestUntilMs = Math.max(this.trialsRestUntilMs, startMs) + (1 + TRIAL_REST_FACTOR) * tookMs
    }
  }

  /** Gives a transaction one block to itself when this node leads, so that a refusal can be traced to it. */
  isolate(id: Hash): void {
    if (!this.isolated.includes(id)) this.isolated = [...this.isolated, id].slice(-ISOLATED_MAX)
  }

  /** Rejects a transaction that the app would accept, and keeps peers from bringing it back. */
  setAside(id: Hash, reason: string): void {
    if (this.setAsideReasons.has(id)) return
    this.setAsideReasons.set(id, reason)
    this.services.log.error({ id }, `set a transaction aside: ${reason}`)
    this.drop(id, 'rejected', reason)
  }

  /** Acts on what the app said of some pooled transactions, and tells the peers they came from of refusals. */
  onOmitted(omitted: readonly Omission[]): void {
    const { runtime, transport, mempool } = this.services
    const hints = new Map<PeerId, Hash[]>()

    for (const { id, kind, reason } of omitted) {
      const pooled = this.pool.get(id)
      if (pooled === undefined) continue
      if (kind === 'deferred') {
        if (pooled.queue !== 'deferred') pooled.tx = detached(pooled.tx)
        this.pool.move(pooled, 'deferred', runtime.monotonicMs())
      } else if (kind === 'duplicate') {
        this.pool.remove(id)
      } else {
        this.drop(id, kind === 'expired' ? 'expired' : 'rejected', reason)
        if (pooled.source === undefined) continue
        const ids = hints.get(pooled.source) ?? []
        if (ids.length < WIRE_LIMITS.txsPerMessage) ids.push(id)
        hints.set(pooled.source, ids)
      }
    }
    for (const [peer, ids] of hints) transport.send([peer], { type: 'refused', ids })

    const excess = this.pool.count('deferred') - Math.ceil(mempool.txsMax / 2)
    if (excess <= 0) return
    for (const { id } of [...this.pool.in('deferred')]
      .sort((a, b) => a.addedAtMs - b.addedAtMs)
      .slice(0, excess)) {
      this.drop(id, 'rejected', 'it was not yet valid, and too many others are waiting to become so')
    }
  }

  onIncluded(txIds: readonly Hash[]): void {
    for (const id of this.pool.size.txs > 0 ? txIds : []) {
      const pooled = this.pool.remove(id)
      if (pooled?.queue === 'fresh') this.servedUpToMs = Math.max(this.servedUpToMs, pooled.addedAtMs)
    }
    if (this.dropped.size > 0) for (const id of txIds) this.dropped.delete(id)
  }

  onAbandoned(block: HeldBlock): void {
    const { store, runtime } = this.services
    const body = store.blocks.body(block)
    for (const tx of body === undefined ? [] : decode(bodyCodec, body).txs) {
      const id = txId(tx)
      if (this.pool.get(id) !== undefined) continue
      const pooled = this.pool.add(
        { id, tx: detached(tx) },
        undefined,
        this.quotas.returned,
        runtime.monotonicMs(),
      )
      if (pooled === undefined) this.drop(id, 'rejected', 'its fork was abandoned, and the mempool is full')
      else this.onAdmitted(pooled)
    }
  }

  /** Only a certified block's time expires anything: a leader may sign any time it likes. */
  sweep(): void {
    const { timeMs } = this.services.store.blocks.head.header
    const expiryMaxMs = this.chainNowMs() + this.services.chain.txWindowMs
    for (const pooled of this.pool.all()) {
      const { id, tx } = pooled
      if (tx.expiresAtMs < timeMs) this.drop(id, 'expired', 'no block included it before its expiry')
      // It was dated by a clock that has been set back since, and no block could hold it.
      else if (tx.expiresAtMs > expiryMaxMs) pooled.tx = { ...tx, expiresAtMs: this.newExpiryMs() }
    }
    this.quotas.forgetUnused()
  }

  private get checkRules(): string {
    const { handover, params } = this.services.epoch
    return `${handover.appVersion} ${params.txBytesMax}`
  }

  private acceptable(txs: readonly Tx[]): IdentifiedTx[] {
    const { chain } = this.services
    const expiryMaxMs = this.chainNowMs() + chain.txWindowMs
    return txs
      .filter(
        (tx) => tx.payload.length <= this.services.epoch.params.txBytesMax && tx.expiresAtMs <= expiryMaxMs,
      )
      .map((tx) => ({ id: txId(tx), tx }))
      .filter(({ id }) => !this.setAsideReasons.has(id))
  }

  private prepare({ txs, peer }: Arrival): Promise<void> | undefined {
    if ((this.failedChecks.get(peer.id) ?? 0) >= FAILED_CHECKS_MAX) return undefined
    const unknown = txs.filter(({ id }) => this.pool.get(id) === undefined)
    return this.services.execution.checkOnWorkers(unknown.map(({ tx }) => tx.payload))
  }

  private admit({ txs, outOf, peer, quotas }: Arrival): void {
    const { execution, runtime } = this.services
    const nowMs = runtime.monotonicMs()
    const admitted: Pooled[] = []
    let failedChecks = this.failedChecks.get(peer.id) ?? 0

    const unknown = txs.filter((each) => this.renew(each) === undefined)
    for (const [index, each] of unknown.entries()) {
      if (failedChecks >= FAILED_CHECKS_MAX) break
      if (index % CHECKS_AHEAD === 0)
        execution.checkAhead(unknown.slice(index, index + CHECKS_AHEAD).map(({ tx }) => tx.payload))
      if (this.renew(each) !== undefined || !quotas.every((quota) => quota.fits(each.tx))) continue
      if (execution.check(each.tx.payload) === undefined)
        admitted.push(required(this.pool.add(each, peer.id, quotas, nowMs), 'the room just checked'))
      else this.failedChecks.set(peer.id, ++failedChecks)
    }

    for (const pooled of admitted) {
      if (admitted.length < outOf) pooled.tx = detached(pooled.tx)
      this.onAdmitted(pooled)
    }
  }

  private drop(id: Hash, status: Dropped['status'], reason: string): void {
    const dropped = { status, reason: reason.slice(0, REASON_LENGTH_MAX) }
    this.pool.remove(id)
    this.dropped.set(id, dropped)
    this.services.events.emit('dropped', id, dropped)
  }

  /** The pooled transaction with this id. It takes the later expiry, so that nobody can shorten its life. */
  private renew({ id, tx }: IdentifiedTx): Pooled | undefined {
    const pooled = this.pool.get(id)
    if (pooled !== undefined && tx.expiresAtMs > pooled.tx.expiresAtMs)
      pooled.tx = { ...pooled.tx, expiresAtMs: tx.expiresAtMs }
    return pooled
  }

  private isIncluded(id: Hash): boolean {
    const { chain, store } = this.services
    const location = store.state.at(store.blocks.head)?.findTx(id)
    return location !== undefined && location.timeMs + chain.txWindowMs >= store.blocks.head.header.timeMs
  }

  /** Half the window leaves the same room for a slow chain as for clocks that differ. */
  private newExpiryMs(): number {
    return this.chainNowMs() + Math.floor(this.services.chain.txWindowMs / 2)
  }

  private chainNowMs(): number {
    return Math.max(this.services.runtime.wallMs(), this.services.store.blocks.head.header.timeMs)
  }

  private randomNonce(): Uint8Array {
    if (this.randomness.length === 0)
      this.randomness = this.services.runtime.randomBytes(NONCE_BYTES * NONCES_PER_DRAW)
    const nonce = this.randomness.subarray(0, NONCE_BYTES)
    this.randomness = this.randomness.subarray(NONCE_BYTES)
    return nonce
  }
}
