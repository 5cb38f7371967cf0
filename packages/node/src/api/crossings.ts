import {
  type BlockRef,
  basisFor,
  type ClientRule,
  type CommitProof,
  type Crossing,
  carryRule,
  type Epoch,
  epochNumberOf,
  obstacleTo,
  RuleOutdatedError,
} from '@flexbft/core'
import type { EngineApi } from '@flexbft/engine'

export const EPOCHS_LISTED_MAX = 256
/** A page ends early once its epochs have had this many validators in all. */
const VALIDATORS_LISTED_MAX = 2048

export function pageOfEpochs({ epochs }: EngineApi, from: number, limit = EPOCHS_LISTED_MAX): Epoch[] {
  const page: Epoch[] = []
  for (let count = 0; page.length < Math.min(limit, EPOCHS_LISTED_MAX) && count < VALIDATORS_LISTED_MAX; ) {
    const epoch = epochs.at(from + page.length)
    if (epoch === undefined) break
    page.push(epoch)
    count += epoch.validators.count
  }
  return page
}

/**
 * One page of the crossings from a rule's checkpoint, each with only the proof that the rule needs. One that the rule
 * cannot cross, or is outdated by, is the last, so that the client can see why for itself.
 */
export function crossingsFor(engine: EngineApi, asked: ClientRule, limit?: number): Crossing[] {
  const { epochs } = engine
  const found: Crossing[] = []
  let rule = asked
  let before: Epoch | undefined

  for (const epoch of pageOfEpochs(engine, startOf(engine, asked), limit)) {
    const crossing = epochs.endOf(epoch)?.crossing
    if (crossing === undefined) break
    try {
      rule = before === undefined ? rule : carryRule(rule, before, epoch)
    } catch (error) {
      if (error instanceof RuleOutdatedError) break
      throw error
    }
    const basis = obstacleTo(rule, epoch, crossing) === undefined && basisFor(rule, epoch, crossing)
    found.push(basis ? { ...crossing, bases: [basis] } : crossing)
    if (!basis) break
    before = epoch
  }
  return found
}

/**
 * With the way from the rule's checkpoint to the proof's epoch, so that a saved reply can be checked alone. The block
 * that began a later checkpoint's epoch comes first, with no signatures, since its hash is that epoch's id.
 */
export function proveWithCrossings(
  engine: EngineApi,
  rule: ClientRule,
  block: BlockRef,
): CommitProof | undefined {
  const proof = engine.prove(rule, block)
  if (proof === undefined) return undefined
  const first = rule.checkpoint === undefined ? undefined : engine.epochs.find(rule.checkpoint)
  const count = epochNumberOf(proof.basis) - (first?.number ?? 0)
  const crossings: Crossing[] = [
    ...(first
      ? [
          {
            version: 1,
            header: first.genesisHeader,
            handover: first.handover,
            approval: null,
            bases: [],
          } as const,
        ]
      : []),
    ...(count > 0 ? crossingsFor(engine, rule, count) : []),
  ]
  return crossings.length > 0 ? { ...proof, crossings } : proof
}

function startOf({ epochs }: EngineApi, { checkpoint }: ClientRule): number {
  return checkpoint === undefined ? 0 : (epochs.find(checkpoint)?.number ?? 0)
}
