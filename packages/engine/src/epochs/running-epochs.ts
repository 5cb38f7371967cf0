import { type Epoch, type Hash, leadsToTail, type PeerId } from '@flexbft/core'
import type { NodeServices } from '../services.js'
import type { SharedParts } from '../shared-parts.js'
import { messagesOf } from './closures.js'
import type { Endings } from './endings.js'
import type { EpochViews } from './epoch-views.js'
import { type EpochListener, RunningEpoch } from './running-epoch.js'

/** A sealed epoch only answers challenges and takes final votes, so it sleeps after this long without a challenge. */
const SEALED_IDLE_MS = 5000
/** After a challenge, the signatures that it leads to take about this long. */
const WORK_MS = 500
/** For how long a peer's message in an unknown epoch is remembered as lost. */
const AHEAD_MS = 60_000

/** Which epochs the protocol is running in: the current one, and a few of those that have ended. */
export class RunningEpochs {
  private readonly byId = new Map<Hash, RunningEpoch>()
  /** Epochs that have stopped, and whose last record is not yet synced. Running again would release what it covers. */
  private readonly stopping = new Map<Hash, Map<string, () => void>>()
  private readonly aheadAtMs = new Map<PeerId, number>()
  private readonly listener: EpochListener
  current: RunningEpoch

  constructor(
    private readonly node: NodeServices,
    private readonly views: EpochViews,
    private readonly shared: SharedParts,
    private readonly endings: Endings,
    onFailure: (error: Error) => void,
    private readonly onBegun: (run: RunningEpoch, ahead: readonly PeerId[]) => void,
  ) {
    this.listener = {
      onClosingNews: (run) => this.review(run),
      onReopen: (run) => this.reopen(run),
      onChange: () => this.announceNeeds(),
      onFailure,
    }
    this.current = this.create(node.wholeStore.epochs.current, [])
  }

  get all(): RunningEpoch[] {
    return [...this.byId.values()]
  }

  /** Whether one more can be woken without cutting short another's work. */
  get hasIdleRoom(): boolean {
    const ended = this.all.filter((run) => run !== this.current)
    const sinceMs = this.node.runtime.monotonicMs() - WORK_MS
    return (
      ended.length < this.node.limits.awakeEpochsMax ||
      ended.some((run) => isIdle(run) && run.usedAtMs < sinceMs && !this.staysAwake(run.epoch))
    )
  }

  /**
   * The newest tails keep half of the room until they are sealed. They attest while they rest, and would lose their
   * windows on disk, where any key of an old set could otherwise send them by waking other epochs.
   */
  staysAwake(epoch: Epoch): boolean {
    const { wholeStore, limits } = this.node
    const { epochs } = wholeStore
    return (
      epochs.current.number - epoch.number <= limits.awakeEpochsMax / 2 &&
      epochs.endOf(epoch)?.sealed === 'no'
    )
  }

  get(id: Hash): RunningEpoch | undefined {
    return this.byId.get(id)
  }

  isStopping(id: Hash): boolean {
    return this.stopping.has(id)
  }

  /** Puts a task off until a stopping epoch can be woken again. Of those with one name, only the first is kept. */
  afterStop(id: Hash, name: string, task: () => void): void {
    const tasks = this.stopping.get(id)
    if (tasks?.has(name) === false) tasks.set(name, task)
  }

  start(): void {
    this.announceNeeds()
    this.current.replica.restore()
  }

  /** A peer has sent a message of an epoch that this node does not know. */
  onAhead(peer: PeerId): void {
    this.aheadAtMs.set(peer, this.node.runtime.monotonicMs())
  }

  /** For an epoch that has ended. Undefined for a moment after it has stopped. */
  wake(epoch: Epoch): RunningEpoch | undefined {
    if (this.byId.has(epoch.id) || this.stopping.has(epoch.id)) return this.byId.get(epoch.id)
    const run = this.create(epoch, [])
    this.run(run)
    return run
  }

  /** Looks at an epoch whose last block is a closing block. */
  review(run: RunningEpoch): void {
    const { epoch, view, replica } = run
    const tip = view.services.blocks.chainTip
    if (!leadsToTail(epoch, tip)) return
    if (run !== this.current) {
      this.endings.update(epoch, { approval: null, bases: view.commits.strongest(tip) })
      return
    }
    if (this.stopping.has(tip.hash) || !this.endings.end(view, run.offered, replica.changes.all)) return

    const next = this.node.wholeStore.epochs.current
    const ahead = this.node.transport.peers().filter(({ id }) => this.aheadAtMs.has(id))
    run.offered = undefined
    run.usedAtMs = this.node.runtime.monotonicMs()
    this.current = this.create(
      next,
      ahead.flatMap(({ id, key }) => (next.validators.indexOf(key) === undefined ? [] : id)),
    )
    this.run(this.current)
    replica.pipeline.announceCommit()
    this.shared.onEpoch()
    this.onBegun(
      this.current,
      ahead.map(({ id }) => id),
    )
  }

  tick(nowMs: number, shouldSave: boolean): void {
    for (const [peer, atMs] of this.aheadAtMs) if (nowMs - atMs > AHEAD_MS) this.aheadAtMs.delete(peer)
    for (const run of this.all) {
      if (run !== this.current) this.endings.update(run.epoch)
      run.tick(nowMs, shouldSave)
      if (run.stage === 'sealed' && nowMs - run.usedAtMs > SEALED_IDLE_MS) this.sleep(run)
    }
  }

  /** Resolves when every record is on disk. */
  async stop(): Promise<void> {
    await Promise.all(this.all.map((run) => this.save(run)))
  }

  private create(epoch: Epoch, unheard: readonly PeerId[]): RunningEpoch {
    const run = new RunningEpoch(this.views.pin(epoch), this.shared, this.listener, new Set(unheard))
    this.byId.set(epoch.id, run)
    return run
  }

  /** The limit only puts an epoch to sleep. If it sealed one, an attacker could force that. */
  private run(run: RunningEpoch): void {
    const ended = this.all.filter((other) => other !== this.current && other !== run)
    const claimOf = (other: RunningEpoch): number =>
      this.staysAwake(other.epoch) ? 2 : Number(!isIdle(other))
    ended.sort((a, b) => claimOf(b) - claimOf(a) || b.usedAtMs - a.usedAtMs)
    const room = this.node.limits.awakeEpochsMax - (run === this.current ? 0 : 1)
    for (const other of ended.slice(room)) this.sleep(other)

    this.announceNeeds()
    run.replica.restore()
    // Peers may have added to its crossing while it rested, and this node's own final vote must join theirs.
    const crossing = this.node.wholeStore.epochs.endOf(run.epoch)?.crossing
    for (const message of crossing ? messagesOf(crossing) : [])
      if (message.type === 'final') run.replica.deliver(message)
    for (const peer of run.services.transport.peers()) run.onConnect(peer)
  }

  /** The lock of an epoch that had ended is on another fork, so all the epochs after it are left. */
  private reopen(run: RunningEpoch): void {
    const { wholeStore, log } = this.node
    const { number } = run.epoch
    log.warn(
      { from: this.current.epoch.number, to: number },
      'left the later epochs for a higher-ranked fork',
    )
    for (const other of this.all) if (other.epoch.number > number) this.sleep(other)
    wholeStore.epochs.reopen(run.epoch)
    this.views.forgetUnpinned()
    this.current = run
    this.announceNeeds()
    run.services.runtime.afterArrivals(() => this.shared.onEpoch())
  }

  private sleep(run: RunningEpoch): void {
    const { id } = run.epoch
    const tasks = new Map<string, () => void>()
    this.stopping.set(id, tasks)
    this.node.follow(this.save(run), () => {
      this.stopping.delete(id)
      this.review(this.current)
      for (const task of tasks.values()) task()
    })
    this.byId.delete(id)
    this.views.unpin(run.epoch)
    this.announceNeeds()
  }

  private save(run: RunningEpoch): Promise<void> {
    const record = run.stop()
    run.view.commits.save()
    return run.services.store.write(record)
  }

  /** A set that a pending change names is linked to ahead of time. */
  private announceNeeds(): void {
    const sets = [
      ...this.all.map(({ epoch }) => epoch.handover),
      ...this.current.replica.changes.all.map(({ handover }) => handover),
    ]
    const keys = sets.flatMap(({ validators }) => validators.map(({ publicKey }) => publicKey))
    this.node.transport.setNeeds({
      validatorKeys: new Set(keys),
      blockBytesMax: Math.max(...sets.map(({ params }) => params.blockBytesMax)),
      hasChangedEpoch: this.current.epoch.number > 0,
    })
  }
}

function isIdle({ stage }: RunningEpoch): boolean {
  return stage === 'sealed' || stage === 'resting'
}
