import { type Crossing, type Epoch, idOf, type PeerId, type ValidatorIndex } from '@flexbft/core'
import type { Retirement } from '../api.js'
import type { NodeServices } from '../services.js'
import { hasSigned } from './closures.js'

/** At a start, a key that has been in no set for longer than this is taken for an observer's. */
const EPOCHS_SEARCHED_MAX = 256

/**
 * Tells a validator that has left the set when it may be switched off: its last epoch is sealed, the next has
 * committed, and `qr` of the current validators hold its signatures for the crossing.
 */
export class RetirementWatch {
  status: Retirement | undefined
  private last: { readonly epoch: Epoch; readonly index: ValidatorIndex } | undefined
  private searched: Epoch | undefined
  /** The keys of those that have shown its signatures. */
  private readonly holders = new Set<string>()

  constructor(
    private readonly node: NodeServices,
    private readonly hasCommitted: () => boolean,
    private readonly ask: (epoch: Epoch, peer: PeerId) => void,
  ) {}

  /** A peer's copy of how an epoch ended. */
  onShown(peer: PeerId, crossing: Crossing): void {
    const { wholeStore, transport } = this.node
    const own = this.last && wholeStore.epochs.endOf(this.last.epoch)?.crossing
    const key = transport.peers().find(({ id }) => id === peer)?.key
    if (this.last === undefined || own === undefined || key === undefined) return
    if (idOf(own.header).hash !== idOf(crossing.header).hash) return
    const { index } = this.last
    const lacks = (kind: 'quorum' | 'final'): boolean =>
      hasSigned(own, kind, index) && !hasSigned(crossing, kind, index)
    if (lacks('quorum') || lacks('final') || !this.hasGivenAll(own)) this.holders.delete(key)
    else this.holders.add(key)
  }

  tick(): void {
    const { wholeStore, log } = this.node
    this.findLastEpoch()
    const { last, status: before } = this
    if (last === undefined || last.epoch.id === wholeStore.epochs.current.id) {
      this.status = undefined
      return
    }
    if (before?.epoch === last.epoch.number && before.waitsFor === undefined) return

    const waitsFor = this.waitsFor(last.epoch)
    this.status = { epoch: last.epoch.number, waitsFor }
    if (waitsFor === undefined) log.info({}, 'this validator has left the set, and may be switched off')
    else if (before === undefined)
      log.info({ waitsFor }, 'this validator has left the set, and must run on for now')
  }

  private waitsFor(epoch: Epoch): string | undefined {
    const { wholeStore, transport } = this.node
    const end = wholeStore.epochs.endOf(epoch)
    if (end === undefined || end.sealed === 'no') {
      const until = new Date((end?.leftAtMs ?? 0) + epoch.overlapMs).toISOString()
      return `every validator of epoch ${epoch.number} to vote for its last block, or else for ${until}`
    }
    if (!this.hasCommitted()) return 'the new validators to commit a block'

    const { validators } = wholeStore.epochs.current
    const holding = [...this.holders].flatMap((key) => validators.indexOf(key) ?? [])
    if (validators.isQuorum(holding.map((signer) => ({ signer })))) return undefined
    for (const { id, key } of transport.peers())
      if (key !== undefined && validators.indexOf(key) !== undefined && !this.holders.has(key))
        this.ask(epoch, id)
    return 'a quorum of the new validators to show that they hold its signatures'
  }

  /** A permanent lock on another fork, or a snapshot, rules out its final vote. So does a lack of others to go with it. */
  private hasGivenAll(own: Crossing): boolean {
    const { wholeStore } = this.node
    if (this.last === undefined || hasSigned(own, 'final', this.last.index)) return true
    const given = wholeStore.epochs.recordOf(this.last.epoch.id)?.lastFinalVote?.block
    const { height, hash } = idOf(own.header)
    const isBarred =
      given !== undefined && wholeStore.blocks.hashAt({ height, hash }, given.height) !== given.hash
    const end = wholeStore.epochs.endOf(this.last.epoch)
    const isOverdue = this.node.runtime.wallMs() > (end?.leftAtMs ?? 0) + this.last.epoch.overlapMs
    return isBarred || isOverdue || height <= wholeStore.blocks.trustedHeight
  }

  private findLastEpoch(): void {
    const { wholeStore, key } = this.node
    const { epochs } = wholeStore
    if (key === undefined || this.searched?.id === epochs.current.id) return

    const isOnTrack = this.searched !== undefined && epochs.find(this.searched.id) !== undefined
    const lowest = Math.max(
      isOnTrack ? (this.searched?.number ?? 0) + 1 : 0,
      epochs.current.number - EPOCHS_SEARCHED_MAX,
    )
    this.searched = epochs.current
    if (!isOnTrack) this.begin(undefined)
    for (let number = epochs.current.number; number >= lowest; number--) {
      const epoch = epochs.at(number)
      const index = epoch?.validators.indexOf(key.publicKey)
      if (epoch === undefined || index === undefined) continue
      this.begin({ epoch, index })
      return
    }
  }

  private begin(last: RetirementWatch['last']): void {
    this.last = last
    this.status = undefined
    this.holders.clear()
  }
}
