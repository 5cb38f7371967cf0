import {
  ancestorAt,
  type BlockId,
  BoundedMap,
  bodyCodec,
  type Certificate,
  compareRank,
  decode,
  type Hash,
  type HeldBlock,
  parentOf,
  required,
  type Signed,
  txId,
  VotePool,
} from '@flexbft/core'
import type { Uses } from '../services.js'
import { forkedOutOfReach, isInReach } from './reach.js'
import type { States } from './states.js'

const TX_ID_LISTS_MAX = 16

export interface HeadMove {
  readonly head: HeldBlock
  /** The old head, unless the chain has forked. */
  readonly forkPoint: HeldBlock
  /** Both lowest first. The joined blocks' transactions are read as the iteration reaches them. */
  readonly abandoned: readonly HeldBlock[]
  readonly joined: Iterable<{ readonly block: HeldBlock; readonly txIds: readonly Hash[] }>
}

export interface ForkChoiceListener {
  /** A held block is certified, and has more votes than it had. */
  onCertified(block: HeldBlock, certificate: Certificate): void
  onHeadMoved(move: HeadMove): void
  /** The epoch's head is another tail block of the same closing block, so the chain is as it was. */
  onTailMoved(head: HeldBlock): void
}

/**
 * Stores every vote for a held block, past `qr` too, and keeps the head on the highest-ranked certified one.
 * No commit rule has a say: stricter clients may still be owed progress on another fork.
 */
export class ForkChoice {
  /** Votes that came before their block. */
  private readonly early = new VotePool()
  /** The ids in blocks just executed, so that they need not be hashed again. */
  private readonly txIds = new BoundedMap<Hash, readonly Hash[]>(TX_ID_LISTS_MAX)
  /** The best block, while its state is being rebuilt or is out of reach. */
  private pending: HeldBlock | undefined

  constructor(
    private readonly services: Uses<
      'epoch' | 'validators' | 'store' | 'blocks' | 'wholeStore' | 'canTakeSnapshot'
    >,
    private readonly states: States,
    private readonly listener: ForkChoiceListener,
  ) {}

  /** Whether the best held block is one that only a snapshot can take this node to. */
  get isOutOfReach(): boolean {
    const { wholeStore: store, blocks } = this.services
    const { head } = store.blocks
    const best = this.pending === undefined ? head : blocks.inChain(this.pending)
    return !isInReach(store, best) || store.blocks.commonAncestor(head, best) === undefined
  }

  onHeld(block: HeldBlock, txIds: readonly Hash[] | undefined): void {
    if (txIds !== undefined) this.txIds.set(block.hash, txIds)

    if (block.proposal !== null) this.addVotes(parentOf(block.header), block.proposal.parentVotes)
    this.addVotes(block, this.early.take(block))
  }

  /** The signatures have been checked. */
  addVotes(id: BlockId, votes: readonly Signed[]): void {
    const { validators, store } = this.services
    if (votes.length === 0) return

    const block = store.blocks.get(id)
    if (block === undefined) {
      for (const signed of votes) this.early.add({ block: id, ...signed })
      return
    }
    if (block.view !== id.view || !store.blocks.addVotes(block, votes)) return

    const all = store.blocks.votes(block)
    if (!validators.isQuorum(all)) return
    if (compareRank(block, this.pending ?? store.blocks.head) > 0) this.pending = block
    this.resume()
    this.listener.onCertified(block, {
      block: { view: block.view, height: block.height, hash: block.hash },
      votes: all,
    })
  }

  /** Those known for a block, whether or not it is held. */
  votesFor(id: BlockId): readonly Signed[] {
    const { blocks } = this.services.store
    return blocks.get(id)?.view === id.view ? blocks.votes(id) : this.early.votesFor(id)
  }

  /** For a block whose votes were stored in an earlier run. */
  reconsider(block: HeldBlock): void {
    const { validators, store } = this.services
    const isCertified = validators.isQuorum(store.blocks.votes(block))
    if (isCertified && compareRank(block, this.pending ?? store.blocks.head) > 0) this.pending = block
    this.resume()
  }

  resume(): void {
    const best = this.pending
    if (best === undefined) return
    const { epoch, blocks, wholeStore: store, canTakeSnapshot } = this.services
    const tip = blocks.inChain(best)
    if (tip.hash === blocks.chainTip.hash) {
      this.pending = undefined
      blocks.setHead(best)
      this.listener.onTailMoved(best)
      return
    }
    if ((store.epochs.endOf(epoch)?.sealed ?? 'no') !== 'no') return

    const old = store.blocks.head
    const forkPoint = tip.header.parentHash === old.hash ? old : store.blocks.commonAncestor(old, tip)
    if (forkPoint !== undefined && this.states.of(tip) !== undefined) {
      this.pending = undefined
      blocks.setHead(best)
      this.moveHead(tip, forkPoint)
    } else if (!canTakeSnapshot && this.isOutOfReach) {
      throw forkedOutOfReach(store)
    }
  }

  private moveHead(head: HeldBlock, forkPoint: HeldBlock): void {
    const { blocks } = this.services.wholeStore
    const old = blocks.head
    const branch = (tip: HeldBlock): HeldBlock[] =>
      Array.from({ length: tip.height - forkPoint.height }, (_, index) =>
        required(ancestorAt(blocks, tip, forkPoint.height + 1 + index), 'a block above the fork point'),
      )
    const abandoned = branch(old)
    blocks.setHead(head)
    this.listener.onHeadMoved({ head, forkPoint, abandoned, joined: this.withTxIds(branch(head)) })
  }

  private *withTxIds(blocks: readonly HeldBlock[]): HeadMove['joined'] {
    for (const block of blocks) yield { block, txIds: this.takeTxIds(block) }
  }

  private takeTxIds(block: HeldBlock): readonly Hash[] {
    const known = this.txIds.get(block.hash)
    this.txIds.delete(block.hash)
    if (known !== undefined) return known

    const body = this.services.store.blocks.body(block)
    return body === undefined ? [] : decode(bodyCodec, body).txs.map(txId)
  }
}
