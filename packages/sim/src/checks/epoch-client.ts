import {
  type BlockId,
  type ClientRule,
  carryRule,
  cross,
  Epoch,
  formatClientRule,
  type Hash,
  idOf,
  ProofError,
  parseClientRule,
  RuleOutdatedError,
  verifyCommit,
} from '@flexbft/core'
import type { Engine } from '@flexbft/engine'
import type { SimNode } from '../world/sim-node.js'
import type { Stage } from '../world/stage.js'

/** Follows one node across epochs under one rule, and believes only what is proved from its checkpoint on. */
export class EpochClient {
  readonly name: string
  /** From its checkpoint to the one that it has reached. */
  readonly epochs: Epoch[]
  newest: BlockId
  /** Every block that it has been shown to be committed, closing blocks too, and how many of `epochs` that rested on. */
  readonly commits: { readonly block: BlockId; readonly epochCount: number }[] = []
  outdated: RuleOutdatedError | undefined
  readonly asked: ClientRule
  private rule: ClientRule

  constructor(
    private readonly stage: Stage,
    public node: SimNode,
    rule: string,
    checkpoint: Epoch = stage.chain.firstEpoch,
  ) {
    this.asked = parseClientRule(rule, checkpoint)
    this.rule = this.asked
    this.name = `${formatClientRule(this.asked)} at ${node.id}`
    this.epochs = [checkpoint]
    this.newest = checkpoint.genesisBlock
    node.events.on('started', (engine) => this.watch(engine))
    if (node.engine !== undefined) this.watch(node.engine)
  }

  get epoch(): Epoch {
    return this.epochs.at(-1) ?? this.stage.chain.firstEpoch
  }

  hasCommitted(id: Hash): boolean {
    const { engine } = this.node
    if (engine?.blocks.canonical(this.newest.height)?.hash !== this.newest.hash) return false
    return (engine.stateAt(engine.blocks.head)?.findTx(id)?.height ?? Number.NaN) <= this.newest.height
  }

  poll(): void {
    const { engine } = this.node
    if (engine === undefined || this.outdated !== undefined) return
    try {
      while (this.crossOne(engine));
      this.readCommit(engine)
    } catch (error) {
      if (error instanceof RuleOutdatedError) this.outdated = error
      else if (error instanceof ProofError) this.stage.violate('proof', `${this.name}: ${error.message}`)
      else throw error
    }
  }

  private watch(engine: Engine): void {
    if (this.asked.kind === 'sync') engine.watch({ kind: 'sync', deltaMs: this.asked.deltaMs })
    else engine.watch({ kind: this.asked.kind, power: this.stage.chain.quorum, share: 'qr' })
  }

  private crossOne({ epochs }: Engine): boolean {
    const { epoch } = this
    const crossing = epochs.endOf(epoch)?.crossing
    const next = crossing && cross(this.stage.verifier.inEpoch(epoch), crossing, this.rule)
    if (!(next instanceof Epoch)) return false
    this.commits.push({ block: idOf(next.genesisHeader), epochCount: this.epochs.length })
    this.rule = carryRule(this.rule, epoch, next)
    this.epochs.push(next)
    return true
  }

  private readCommit(engine: Engine): void {
    const { stage, epoch } = this
    if (engine.epochs.find(epoch.id) === undefined) return
    const { id } = engine.position(this.asked).epoch
    // The node may lack a proof that this client has had from another, but must never be ahead of its own proofs.
    if (id !== epoch.id) {
      if (!this.epochs.some((each) => each.id === id))
        throw new ProofError('the node has crossed without a proof')
      return
    }

    const block = engine.committed(this.asked)
    if (block.hash === this.newest.hash || block.height < engine.blocks.baseHeight) return
    const proof = engine.prove(this.asked, block)
    if (proof === undefined) throw new ProofError(`the node has no proof of block ${block.height}`)
    this.node.publish(proof)
    this.newest = verifyCommit(stage.verifier.inEpoch(epoch), proof, this.rule)
    this.commits.push({ block: this.newest, epochCount: this.epochs.length })
  }
}
