/**
 * The rules on relaying, locking and voting, held against what one honest validator was given and what it sent.
 * Breaking one forks a chain only with luck and a perfect attack; this sees it the first time.
 */
import {
  type BlockId,
  compareRank,
  type Hash,
  type Message,
  required,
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
  node.events.on('signed', (statement) => run.onSigned(statement))
  node.events.on('broadcast', (message) => run.onBroadcast(message))
}

/** From one start of the engine to its end. */
class Run {
  private readonly relayed = new Set<Hash>()
  private relayedView: View = 0
  /** Signed in this run, and not yet sent. */
  private readonly votes = new Set<Hash>()
  private readonly seen = new Set<Hash>()
  /** Sightings that no vote has been held against yet. */
  private sightings: BlockId[] = []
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

  onView(view: View): void {
    if (view > this.relayedView) this.violate(`entered view ${view} and did not relay what began it`)
  }

  onSigned(statement: Statement): void {
    if (statement.type === 'status' && compareRank(statement.lock, this.lock) < 0)
      this.violate(`reports a lock below ${showBlock(this.lock)}, whose certificate it was given`)
    if (statement.type !== 'vote') return

    const { block } = statement
    const { setup, transcript, chain } = this.stage
    if (chain.leaderOf(block.view) === this.node.validator) return
    this.votes.add(block.hash)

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
    if (message.type === 'vote') {
      const { block } = message.vote
      if (this.votes.delete(block.hash) && !this.relayed.has(block.hash))
        this.violate(`sends its vote for ${showBlock(block)} ahead of the relay`)
    }
    if (!isRelay(message)) return
    if (message.type === 'equivocation') this.provedViews.add(viewOf(message))
    else this.relayedView = Math.max(this.relayedView, viewOf(message))
    if (message.type === 'proposal')
      this.relayed.add(required(blocksOf(message)[0], "a proposal's block").hash)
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
