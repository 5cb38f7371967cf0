import {
  BoundedMap,
  type Crossing,
  type Epoch,
  type Hash,
  idOf,
  type Message,
  messageFault,
  type Peer,
  type PeerId,
  type Request,
  type Response,
  type SignedChange,
  TokenBucket,
  type Verdict,
} from '@flexbft/core'
import type { NodeServices } from '../services.js'
import type { SharedParts } from '../shared-parts.js'
import { BlockServer } from '../sync/block-server.js'
import { isComplete, messagesOf } from './closures.js'
import { CrossingSync } from './crossing-sync.js'
import { Endings } from './endings.js'
import type { EpochViews } from './epoch-views.js'
import { RetirementWatch } from './retirement.js'
import { RunningEpochs } from './running-epochs.js'
import { decisiveNewsIn, owesSignature, wakes } from './waking.js'

/** These are about the mempool and its clients, which carry on across epochs. */
const UNSCOPED: readonly Message['type'][] = ['txs', 'refused', 'final-interest']
const WAKES_PER_SECOND = 32
/** How many ended epochs are looked at in each tick, for something that is missing or overdue. */
const SWEPT_PER_TICK = 8
const OWED_RETRY_MS = 15_000
const ASK_INTERVAL_MS = 1000
/** A view is quiet when it has gone this much longer than a heartbeat without a certificate. */
const QUIET_HEARTBEATS = 1.25

/** Takes each message and request to its epoch, and looks after the epochs that have ended. */
export class EpochRouter {
  readonly running: RunningEpochs
  readonly retirement: RetirementWatch
  private readonly endings: Endings
  private readonly crossings: CrossingSync
  private readonly wakeBudget: TokenBucket
  private readonly owedAtMs = new BoundedMap<Hash, number>(1024)
  /** Peers that have been asked about the current epoch since the last tick. */
  private readonly askedPeers = new Set<PeerId>()
  private awaited: Epoch | undefined
  private swept = 0
  private askedAtMs = Number.NEGATIVE_INFINITY
  /** Whether this process has yet seen a block of the present. */
  private hasCaughtUp = false

  constructor(
    private readonly node: NodeServices,
    private readonly views: EpochViews,
    shared: SharedParts,
    onFailure: (error: Error) => void,
  ) {
    this.endings = new Endings(node)
    this.crossings = new CrossingSync(
      node,
      (epoch, crossing) => this.onCrossing(epoch, crossing),
      (peer, crossing) => this.retirement.onShown(peer, crossing),
    )
    this.retirement = new RetirementWatch(
      node,
      () => {
        const { epoch, view } = this.running.current
        return view.commits.quorum.committed(epoch.quorum).height > epoch.genesisBlock.height
      },
      (epoch, peer) => this.crossings.ask(epoch, peer),
    )
    this.wakeBudget = new TokenBucket(WAKES_PER_SECOND, WAKES_PER_SECOND)
    this.running = new RunningEpochs(node, views, shared, this.endings, onFailure, ({ epoch }, ahead) => {
      this.askedPeers.clear()
      if (ahead.length > 0) this.crossings.ask(epoch)
    })
  }

  receive(message: Message, from: PeerId): Verdict {
    const { chain, wholeStore, runtime } = this.node
    const { running } = this
    // The first epoch goes unnamed, as it did before there were others.
    if (message.epochId === chain.genesisHash) return 'reject'
    const id = (message.type === 'change' ? message.change.epochId : message.epochId) ?? chain.genesisHash
    if (id === running.current.epoch.id || UNSCOPED.includes(message.type))
      return running.current.receive(message, from)

    const epoch = wholeStore.epochs.find(id)
    if (epoch === undefined) {
      running.onAhead(from)
      if (!this.askedPeers.has(from)) this.crossings.ask(running.current.epoch, from)
      this.askedPeers.add(from)
      return 'ignore'
    }
    const view = this.views.of(epoch)
    if (message.type === 'change')
      return this.endings.addLateApproval(view, message.change, from) === undefined ? 'accept' : 'reject'

    const end = this.endings.update(epoch)
    if (running.get(id) === undefined && wakes(view.services, end, message)) {
      if (messageFault(view.services.verifier, message) !== undefined) return 'reject'
      const news = decisiveNewsIn(message)
      if (news !== undefined && running.isStopping(id))
        running.afterStop(id, news, () => void this.receive(message, from))
      else if (news !== undefined || this.wakeBudget.take(runtime.monotonicMs())) running.wake(epoch)
    }
    return running.get(id)?.receive(message, from) ?? 'ignore'
  }

  answer(request: Request): Response | Promise<Response> | undefined {
    const id = request.epochId ?? this.node.chain.genesisHash
    const epoch = this.node.wholeStore.epochs.find(id)
    const run = this.running.get(id)
    switch (request.type) {
      case 'crossings':
        return this.crossings.answer(epoch, request.count)
      case 'repair':
        return run?.answerRepair() ?? { type: 'repair', messages: [] }
      case 'blocks': {
        if (run !== undefined) return run.replica.server.answer(request)
        // One that is stopping may hold a proposal whose record is not yet synced.
        if (epoch === undefined || this.running.isStopping(id))
          return { type: 'blocks', blocks: [], baseHeight: 1 }
        return new BlockServer(this.views.of(epoch).services, () => false).read(request)
      }
      default:
        return undefined
    }
  }

  /** Returns why it is refused, if it is. */
  submit(change: SignedChange): string | undefined {
    const { current } = this.running
    const epoch = this.node.wholeStore.epochs.find(change.epochId)
    if (epoch === undefined || epoch.id === current.epoch.id) return current.replica.changes.submit(change)
    return this.endings.submitLate(this.views.of(epoch), change)
  }

  /** Some client waits at the end of this epoch. */
  onAwaited(epoch: Epoch): void {
    this.awaited = epoch
  }

  onConnect(peer: Peer): void {
    for (const run of this.running.all) {
      const known = run.services.transport.peers().find(({ id }) => id === peer.id)
      if (known !== undefined) run.onConnect(known)
    }
  }

  tick(nowMs: number, shouldSave: boolean): void {
    const { wholeStore, timing, runtime } = this.node
    this.running.tick(nowMs, shouldSave)
    this.askedPeers.clear()
    this.hasCaughtUp ||= runtime.wallMs() - wholeStore.blocks.head.header.timeMs < timing.timeoutCapMs

    const { epoch, replica } = this.running.current
    if (nowMs - replica.lockedAtMs > QUIET_HEARTBEATS * timing.heartbeatMs && shouldSave)
      this.crossings.ask(epoch)
    if (this.awaited !== undefined) this.crossings.ask(this.awaited)
    this.awaited = undefined
    if (shouldSave) this.retirement.tick()
    for (let count = Math.min(SWEPT_PER_TICK, epoch.number); count > 0; count--) this.sweepNext(nowMs)
  }

  private sweepNext(nowMs: number): void {
    const { wholeStore } = this.node
    const { number } = wholeStore.epochs.current
    const epoch = wholeStore.epochs.at(this.swept++ % number)
    if (epoch === undefined) return
    const end = this.endings.update(epoch)
    if (isComplete(epoch, end.crossing)) return

    if (nowMs - this.askedAtMs >= ASK_INTERVAL_MS) {
      this.askedAtMs = nowMs
      this.crossings.ask(epoch)
    }
    if (this.running.get(epoch.id) !== undefined || nowMs < (this.owedAtMs.get(epoch.id) ?? nowMs)) return
    if (!this.running.staysAwake(epoch) && !owesSignature(this.views.of(epoch).services, end)) return
    if (this.running.hasIdleRoom && this.running.wake(epoch))
      this.owedAtMs.set(epoch.id, nowMs + OWED_RETRY_MS)
  }

  private onCrossing(epoch: Epoch, crossing: Crossing): void {
    const end = this.node.wholeStore.epochs.endOf(epoch) && this.endings.update(epoch)
    const isKnown = end !== undefined && idOf(end.crossing.header).hash === idOf(crossing.header).hash
    if (isKnown) this.endings.update(epoch, crossing)
    else if (end?.sealed === 'on-sight' && !this.hasCaughtUp)
      throw rivalCrossings(epoch, end.crossing, crossing)
    else if (end !== undefined && end.sealed !== 'no') return

    const run = isKnown ? this.running.get(epoch.id) : this.running.wake(epoch)
    if (run === undefined) return
    if (!isKnown) run.offered = crossing
    for (const message of messagesOf(crossing)) run.replica.deliver(message)
    this.running.review(run)
  }
}

/** Retired keys may have leaked, and nothing on the chain tells their forgery from the true history. */
function rivalCrossings(epoch: Epoch, first: Crossing, second: Crossing): Error {
  const [one, other] = [first, second].map(({ header }) => idOf(header).hash)
  return new Error(
    `peers prove two different ends of epoch ${epoch.number}, ${one} and ${other}, and its validators retired too long ago to be trusted; move data/ away, and sync from peers that you trust with p2p.configured_peers_only`,
  )
}
