import type { Disputed, Validation } from '@flexbft/app'
import { BoundedMap, type Hash, type ValidatorIndex } from '@flexbft/core'
import type { Uses } from '../services.js'
import type { TxPool } from './tx-pool.js'

const DISPUTES_MAX = 256
const RERUNS = 3
/** A block that took more than this share of the timeout is not run again, or a corrupt leader could multiply its cost. */
const RERUN_SHARE_MAX = 0.1
const REMEDY = 'the app is not deterministic for it, so validators cannot agree on a block that holds it'
const UNSTEADY = `executing it twice on one state gave different results: ${REMEDY}`

/**
 * Sets aside a transaction on whose effects validators disagree, since it would spoil every block. One leader's block
 * is never enough, because a corrupt leader can misstate the effects of any transaction that it wants to censor. Either
 * this node gets different results itself, or it disagrees with more leaders than can be Byzantine.
 */
export class Disputes {
  private readonly leaders = new BoundedMap<Hash, Set<ValidatorIndex>>(DISPUTES_MAX)
  /** The transactions of this validator's last refused block, less those that have been certified since. */
  private ownRefused = new Set<Hash>()

  constructor(
    private readonly services: Uses<'validators' | 'signer' | 'timing'>,
    private readonly txs: TxPool,
  ) {}

  reset(): void {
    this.leaders.clear()
  }

  /** `rerun` validates the block again. */
  onInvalidBlock(leader: ValidatorIndex, disputed: Disputed, workMs: number, rerun: () => Validation): void {
    const { timing } = this.services
    const { id, checksum } = disputed
    for (let count = 0; count < RERUNS && workMs < RERUN_SHARE_MAX * timing.timeoutMs; count++) {
      const again = rerun()
      if (!again.valid && (again.disputed?.id !== id || again.disputed.checksum === checksum)) continue
      this.txs.setAside(id, UNSTEADY)
      return
    }

    this.leaders.set(id, (this.leaders.get(id) ?? new Set<ValidatorIndex>()).add(leader))
    this.txs.isolate(id)
    this.countLeaders(id)
  }

  /** More validators than can be Byzantine have blamed this one for an invalid block. */
  onOwnBlockRefused(txIds: readonly Hash[], rerun: () => Validation): void {
    for (let count = 0; count < RERUNS; count++) {
      const again = rerun()
      if (again.valid) continue
      if (again.disputed !== undefined) this.txs.setAside(again.disputed.id, UNSTEADY)
      return
    }
    this.ownRefused = new Set(txIds)
    this.countOwnCulprit()
  }

  onIncluded(txIds: readonly Hash[]): void {
    if (this.ownRefused.size === 0) return
    for (const id of txIds) this.ownRefused.delete(id)
    this.countOwnCulprit()
  }

  /** A blame names no transaction, so this validator's own block counts against one only when no other is left. */
  private get ownCulprit(): Hash | undefined {
    const [id] = this.ownRefused
    return this.ownRefused.size === 1 ? id : undefined
  }

  private countOwnCulprit(): void {
    const id = this.ownCulprit
    if (id !== undefined && this.leaders.has(id)) this.countLeaders(id)
  }

  private countLeaders(id: Hash): void {
    const { validators, signer } = this.services
    const leaders = new Set(this.leaders.get(id))
    if (signer !== undefined && id === this.ownCulprit) leaders.add(signer.index)
    const power = validators.powerOf([...leaders].map((index) => ({ signer: index })))
    if (power > validators.totalPower - validators.quorum)
      this.txs.setAside(id, `the blocks of ${leaders.size} leaders were refused over its effects: ${REMEDY}`)
  }
}
