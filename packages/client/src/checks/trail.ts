import {
  type BlockId,
  type ClientRule,
  type CommitProof,
  type Crossing,
  carryRule,
  cross,
  describeObstacle,
  Epoch,
  epochNumberOf,
  formatClientRule,
  type Hash,
  ProofError,
  parseClientRule,
  parseRule,
  type Rule,
  required,
  type Verifier,
  verifyCommit,
} from '@flexbft/core'

interface Step {
  readonly verifier: Verifier
  readonly rule: ClientRule
}

/** Its crossing is sound, but not enough for the rule. */
export class BoundaryError extends ProofError {}

/** The epochs that one rule has crossed from a checkpoint, each on the proof of the set before it. */
export class Trail {
  private readonly steps: Step[]
  /** It is replaced and never changed, since proofs that have been handed out share it. */
  private crossings: readonly Crossing[] = []

  /** `start` is the checkpoint's. Throws `RuleError`. */
  constructor(start: Verifier, rule: string) {
    this.steps = [{ verifier: start, rule: parseClientRule(rule, start.epoch) }]
  }

  /** The last epoch reached. */
  get epoch(): Epoch {
    return this.last.verifier.epoch
  }

  /** What it asks there. */
  get rule(): ClientRule {
    return this.last.rule
  }

  /** What makes a node go on from there. A node from before there were epochs takes it too, while in the first. */
  get query(): { rule: string; checkpoint: Hash | undefined } {
    const { epoch, rule } = this
    return { rule: formatClientRule(rule), checkpoint: epoch.number === 0 ? undefined : epoch.id }
  }

  /** Crosses as far as these go. Throws `ProofError`, and `RuleOutdatedError`. */
  add(crossings: readonly Crossing[]): void {
    const added: Crossing[] = []
    try {
      for (const crossing of crossings) {
        const { verifier, rule } = this.last
        if (crossing.header.epoch < verifier.epoch.number) continue
        const next = cross(verifier, crossing, rule)
        if (!(next instanceof Epoch))
          throw new BoundaryError(`under ${formatClientRule(rule)} ${describeObstacle(verifier.epoch, next)}`)
        this.steps.push({ verifier: verifier.inEpoch(next), rule: carryRule(rule, verifier.epoch, next) })
        added.push(crossing)
      }
    } finally {
      if (added.length > 0) this.crossings = [...this.crossings, ...added]
    }
  }

  /** Throws `ProofError` for an epoch that is not on the trail. */
  stepAt(number: number): Step {
    const first = required(this.steps[0], 'the checkpoint').verifier.epoch.number
    const step = this.steps[number - first]
    if (step !== undefined) return step
    throw new ProofError(
      number < first
        ? `the proof is by the validators of epoch ${number}, before the checkpoint's epoch ${first}`
        : `the proof is by the validators of epoch ${number}, and nothing shows the way there from epoch ${this.epoch.number}`,
    )
  }

  /** The proof that it returns has every crossing since the checkpoint, so it can be checked alone. Throws `ProofError`. */
  verify(proof: CommitProof): { block: BlockId; rule: Rule; proof: CommitProof } {
    this.add(proof.crossings ?? [])
    const number = epochNumberOf(proof.basis)
    const { verifier, rule } = this.stepAt(number)
    const block = verifyCommit(verifier, proof, rule)

    // Keys that have retired may leak, so they vouch for nothing after their closing block.
    const closing =
      number < this.epoch.number ? this.stepAt(number + 1).verifier.epoch.genesisBlock : undefined
    if (closing !== undefined && block.height >= closing.height && block.hash !== closing.hash)
      throw new ProofError(
        `epoch ${number} ended at block ${closing.height}, and the proof is for another block after that`,
      )

    const count = this.crossings.length - (this.epoch.number - number)
    const crossings = count === this.crossings.length ? this.crossings : this.crossings.slice(0, count)
    const { version, header, basis } = proof
    return { block, rule, proof: { version, header, basis, ...(count > 0 && { crossings }) } }
  }

  private get last(): Step {
    return required(this.steps.at(-1), 'the checkpoint')
  }
}

/** For a rule whose checkpoint is not known yet, and so neither are `n` and `qr`. Throws `RuleError`. */
export function roughRule(text: string): Rule {
  const isShare = /%|qr|:\s*n/i.test(text)
  return parseRule(text, { totalPower: isShare ? 100 : Number.MAX_SAFE_INTEGER, quorum: 1 })
}
