import {
  BoundedMap,
  type ClientRule,
  carryRule,
  type Epoch,
  formatRule,
  type Hash,
  obstacleTo,
  RuleError,
  required,
} from '@flexbft/core'
import type { EpochStore } from '@flexbft/storage'
import type { RulePosition } from '../api.js'

/** The rules whose place is remembered. Any other is followed again from its checkpoint. */
const RULES_MAX = 256

/** Follows each rule from its checkpoint, as a client would, as far as this node's crossing proofs take it. */
export class RulePositions {
  private readonly reached = new BoundedMap<string, { readonly epochId: Hash; readonly rule: ClientRule }>(
    RULES_MAX,
  )

  constructor(private readonly epochs: EpochStore) {}

  /** Throws `RuleError` for a checkpoint that the node does not follow, and `RuleOutdatedError`. */
  of(asked: ClientRule): RulePosition {
    const { epochs } = this
    if (epochs.current.number === 0 && asked.checkpoint === undefined)
      return { epoch: epochs.current, rule: asked, obstacle: undefined }

    const key = `${formatRule(asked)} ${asked.share} ${asked.checkpoint}`
    const known = this.reached.get(key)
    const resumed = known && epochs.find(known.epochId)
    const start = resumed ?? (asked.checkpoint === undefined ? epochs.at(0) : epochs.find(asked.checkpoint))
    let rule = known && resumed ? known.rule : asked
    if (start === undefined) throw new RuleError(`this node follows no epoch with the id ${asked.checkpoint}`)

    for (let epoch: Epoch = start; ; ) {
      this.reached.set(key, { epochId: epoch.id, rule })
      const end = epochs.endOf(epoch)
      const obstacle = end && obstacleTo(rule, epoch, end.crossing)
      if (end === undefined || obstacle !== undefined) return { epoch, rule, obstacle }

      const next = required(epochs.at(epoch.number + 1), 'the epoch after one that has ended')
      rule = carryRule(rule, epoch, next)
      epoch = next
    }
  }
}
