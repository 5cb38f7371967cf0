import {
  type BlockId,
  type CommitProof,
  formatRule,
  type Hash,
  type Header,
  ProofError,
  type Rule,
  txId,
  verifyCommit,
} from '@flexbft/core'
import type { Engine } from '@flexbft/engine'
import { Phase } from '../world/clock.js'
import type { SimNode } from '../world/sim-node.js'
import { type Stage, showBlock } from '../world/stage.js'

/** Follows one node under one rule, and believes only what is proved. */
export class Client {
  readonly name: string
  /** What the node last proved. */
  newest: BlockId
  /** The highest commit on each branch: more than one means that this client has seen a conflict. */
  tips: BlockId[] = []
  readonly proofs = new Map<Hash, CommitProof>()
  /** How often the node has left a block that this client had committed. */
  reverts = 0
  private isPollDue = false

  constructor(
    private readonly stage: Stage,
    readonly node: SimNode,
    readonly rule: Rule,
  ) {
    this.name = `${formatRule(rule)} at ${node.id}`
    this.newest = stage.chain.genesisBlock
    node.events.on('started', (engine) => this.attach(engine))
    if (node.engine !== undefined) this.attach(node.engine)
  }

  get height(): number {
    return this.newest.height
  }

  conflictsWith(other: Client): boolean {
    return this.tips.some((tip) => other.tips.some((rival) => this.stage.transcript.conflict(tip, rival)))
  }

  hasCommitted(id: Hash): boolean {
    const { engine } = this.node
    if (engine === undefined || !this.isCanonical(this.newest)) return false
    const location = engine.stateAt(engine.blocks.head)?.findTx(id)
    return location === undefined
      ? this.isForgotten(id, engine.blocks.head.header)
      : location.height <= this.height
  }

  /** Whether the transaction is on the committed branch, before the `txWindow` that a node must remember. */
  private isForgotten(id: Hash, head: Header): boolean {
    const { chain, transcript, bodies } = this.stage
    const sinceMs = head.timeMs - chain.txWindowMs
    if (sinceMs <= chain.genesisHeader.timeMs) return false

    const { headers } = transcript
    for (let at = headers.get(this.newest.hash); at !== undefined; at = headers.get(at.parentHash)) {
      if (at.timeMs >= sinceMs || at.txCount === 0) continue
      if (bodies.txsOf(at.bodyHash)?.some((tx) => txId(tx) === id)) return true
    }
    return false
  }

  private isCanonical({ height, hash }: BlockId): boolean {
    return this.node.engine?.blocks.canonical(height)?.hash === hash
  }

  private attach(engine: Engine): void {
    const { process } = this.node
    const schedulePoll = (): void => {
      if (this.isPollDue) return
      this.isPollDue = true
      this.stage.clock.after(0, () => this.poll(engine), process, Phase.afterArrivals)
    }

    engine.watch(this.rule)
    engine.events.on('commit', (kind) => {
      if (kind === this.rule.kind) schedulePoll()
    })
    engine.events.on('reorg', (abandoned) => {
      if (!abandoned.some(({ hash }) => hash === this.newest.hash)) return
      this.reverts++
      this.stage.count('commits reverted')
      this.stage.trace(this.node.id, `tells ${formatRule(this.rule)} that ${showBlock(this.newest)} is left`)
    })
    this.isPollDue = false
    schedulePoll()
  }

  private poll(engine: Engine): void {
    const { stage, node, rule } = this
    if (node.engine !== engine) return
    this.isPollDue = false
    const block = engine.committed(rule)
    if (block.hash === this.newest.hash) return
    // The API answers that a commit below the base is pruned, and so reports none.
    if (block.height > 0 && block.height < engine.blocks.baseHeight) return

    const fault = this.proofFault(engine, block)
    if (fault !== undefined) {
      stage.violate('proof', `${this.name} was told of ${showBlock(block)}, but ${fault}`)
      return
    }
    if (stage.setup.trace !== undefined)
      stage.trace(node.id, `${formatRule(rule)} commits ${showBlock(block)}`)
    this.newest = block
    if (this.tips.some((tip) => stage.transcript.extends(tip, block))) return
    this.tips = [...this.tips.filter((tip) => !stage.transcript.extends(block, tip)), block]
  }

  private proofFault(engine: Engine, block: BlockId): string | undefined {
    const proof = engine.prove(this.rule, block)
    if (proof === undefined) return 'the node has no proof'
    this.node.publish(proof)
    this.proofs.set(block.hash, proof)
    try {
      const proved = verifyCommit(this.stage.verifier, proof, this.rule)
      return proved.hash === block.hash ? undefined : 'the proof is of another block'
    } catch (error) {
      if (error instanceof ProofError) return error.message
      throw error
    }
  }
}
