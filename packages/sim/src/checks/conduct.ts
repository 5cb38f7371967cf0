/**
 * The rules on relaying, locking and voting, held against what one honest validator was given and what it sent.
 * Breaking one forks a chain only with luck and a perfect attack; this sees it the first time.
 */
import {
  type BlockId,
  compareRank,
  type Hash,
  idOf,
  type Message,
  parentOf,
  type Statement,
  type View,
} from '@flexbft/core'
import type { SimNode } from '../world/sim-node.js'
import { type Stage, showBlock } from '../world/stage.js'
import { blocksOf, isRelay, isValid, type Relay, relaysIn, viewOf } from './sighted.js'

export function watchConduct(stage: Stage, node: SimNode): void {
  // A proof is stored, so one run of the node relays it for all.
  const provedViews = new Set<View>()
  let run = new Run(stage, node, provedViews)
  node.events.on('stopped', () => {
    run = new Run(stage, node, provedViews)
  })
  node.events.on('started', (engine) => engine.events.on('view', ({ view }) => run.onView(view)))
  node.events.on('received', (message) => run.onHandled(message))
  node.events.on('paused', () => run.onPaused())
  node.events.on('signed', (statement) => run.onSigned(statement))
  node.events.on('broadcast', (message) => run.onBroadcast(message))
}

/** A relay may wait this long for the vote. */
const RELAY_WAIT_MS_MAX = 5.001

/** From one start of the engine to its end. */
class Run {
  private readonly relayedAtMs = new Map<Hash, number>()
  private relayedView: View = 0
  /** Signed in this run, and not yet sent. */
  private readonly votes = new Set<Hash>()
  private readonly seen = new Set<Hash>()
  /** Sightings that no vote has been held against yet. */
  private sightings: BlockId[] = []
  /** When each proposal was first handled, since the last pause. */
  private readonly handledAtMs = new Map<Hash, number>()
  private lock: BlockId

  constructor(
    private readonly stage: Stage,
    private readonly node: SimNode,
    private readonly provedViews: Set<View>,
  ) {
    this.lock = stage.chain.genesisBlock
  }

  onHandled(message: Message): void {
    if (this.node.engine === undefined) return
    for (const relay of relaysIn(message)) {
      if (relay.type === 'equivocation') this.onProof(relay)
      if (relay.type === 'proposal') this.onProposal(relay)
      const blocks = blocksOf(relay)
      const certified = blocks.at(-1)
      const isNew = blocks.some(({ hash }) => !this.seen.has(hash))
      if (certified === undefined || (!isNew && compareRank(certified, this.lock) <= 0)) continue
      if (!isValid(this.stage, relay)) continue

      if (compareRank(certified, this.lock) > 0) this.lock = certified
      for (const block of blocks) {
        if (!this.seen.has(block.hash) && block.view === viewOf(relay)) this.sightings.push(block)
        if (block.view === viewOf(relay)) this.seen.add(block.hash)
      }
    }
  }

  onPaused(): void {
    this.handledAtMs.clear()
  }

  onView(view: View): void {
    if (view > this.relayedView) this.violate(`entered view ${view} and did not relay what began it`)
  }

  onSigned(statement: Statement): void {
    if (statement.type === 'status' && compareRank(statement.lock, this.lock) < 0)
      this.violate(`reports a lock below ${showBlock(this.lock)}, whose certificate it was given`)
    if (statement.type !== 'vote') return

    const { block } = statement
    const { setup, transcript, chain } = this.stage
    this.votes.add(block.hash)
    const header = transcript.headers.get(block.hash)
    if (header !== undefined && header.height > 1 && transcript.votePower(parentOf(header)) < chain.quorum)
      this.violate(`votes for ${showBlock(block)}, whose parent has no certificate`)
    if (chain.leaderOf(block.view) === this.node.validator) return

    // Past its limits a validator may leave a sighting unjudged, and then votes only above it.
    const judgesAll = setup.limits.sightingsMax === undefined && setup.store.blockRetention === undefined
    const rival = this.sightings.find(
      (other) =>
        other.view === block.view &&
        (other.height === block.height || (judgesAll && other.height < block.height)) &&
        !transcript.extends(block, other),
    )
    if (rival !== undefined) this.violate(`votes for ${showBlock(block)} after it saw ${showBlock(rival)}`)
    this.sightings = this.sightings.filter((other) => compareRank(other, block) > 0)
  }

  onBroadcast(message: Message): void {
    if (message.type === 'vote' && this.votes.delete(message.vote.block.hash)) this.onVote(message.vote.block)
    if (!isRelay(message)) return
    if (message.type === 'equivocation') this.provedViews.add(viewOf(message))
    else this.relayedView = Math.max(this.relayedView, viewOf(message))
    if (message.type !== 'proposal') return

    const { hash } = idOf(message.proposal.header)
    if (!this.relayedAtMs.has(hash)) this.relayedAtMs.set(hash, this.stage.clock.nowMs)
    // It may have put this one together itself, from an early header.
    this.onHandled(message)
  }

  private onProposal(relay: Extract<Relay, { type: 'proposal' }>): void {
    const { hash } = idOf(relay.proposal.header)
    if (!this.relayedAtMs.has(hash) && !this.handledAtMs.has(hash) && isValid(this.stage, relay))
      this.handledAtMs.set(hash, this.stage.clock.nowMs)
  }

  private onVote(block: BlockId): void {
    const relayedAtMs = this.relayedAtMs.get(block.hash)
    if (relayedAtMs === undefined) this.violate(`sends its vote for ${showBlock(block)} ahead of the relay`)
    else if (relayedAtMs - (this.handledAtMs.get(block.hash) ?? relayedAtMs) > RELAY_WAIT_MS_MAX)
      this.violate(`kept the relay of ${showBlock(block)} waiting too long`)
  }

  private onProof(proof: Relay): void {
    const view = viewOf(proof)
    if (view === this.node.view && !this.provedViews.has(view) && isValid(this.stage, proof))
      this.violate(`was given proof that the leader of view ${view} equivocated, and relayed none`)
  }

  private violate(what: string): void {
    this.stage.violate('conduct', `${this.node.id} ${what}`)
  }
}
