/** When an epoch that has ended, and rests on disk, must run again. None of this checks a signature. */
import { type Broadcast, compareRank, firstRecord, idOf, type Message, parentOf } from '@flexbft/core'
import type { EpochEnd } from '@flexbft/storage'
import type { Uses } from '../services.js'
import { hasSigned } from './closures.js'

/** An older report may be a replay. */
const REPORT_AGE_MS_MAX = 30_000

/** A validator's return, a signature that the proofs lack, or a certificate that outranks the lock. */
export function wakes(
  { epoch, store, signer, runtime }: Uses<'epoch' | 'store' | 'signer' | 'runtime'>,
  { crossing, sealed }: EpochEnd,
  message: Message,
): message is Broadcast {
  if (message.type === 'report') {
    const { challenge, timeMs } = message.report
    return (
      signer !== undefined && challenge !== null && Math.abs(runtime.wallMs() - timeMs) < REPORT_AGE_MS_MAX
    )
  }
  if (message.type === 'final') {
    const { block, signer: index } = message.vote
    return block.hash === idOf(crossing.header).hash && !hasSigned(crossing, 'final', index)
  }
  if (sealed !== 'no') return false

  const { view, lock } = store.record ?? firstRecord(epoch)
  switch (message.type) {
    case 'vote':
      return (
        message.vote.block.height >= crossing.header.height &&
        !hasSigned(crossing, 'quorum', message.vote.signer)
      )
    case 'proposal':
      return (
        message.proposal.header.view > view || compareRank(parentOf(message.proposal.header), lock.block) > 0
      )
    case 'certificate':
      return compareRank(message.certificate.block, lock.block) > 0
    case 'blame-certificate':
      return message.certificate.view >= view
    default:
      return false
  }
}

/**
 * Names what a waking message tells, if it raises the lock or ends the view. A relay comes only once and `sync` rests on
 * it, so no limit may drop such a message. None is needed: each name takes a quorum's signatures, and wakes only once.
 */
export function decisiveNewsIn(message: Broadcast): string | undefined {
  switch (message.type) {
    case 'proposal':
      return `proposal ${message.proposal.header.view} ${message.proposal.header.parentHash}`
    case 'certificate':
      return `certificate ${message.certificate.block.view} ${message.certificate.block.hash}`
    case 'blame-certificate':
      return `blames ${message.certificate.view}`
    default:
      return undefined
  }
}

/** Whether a proof lacks a signature that this node could still give. */
export function owesSignature(
  { store, signer }: Uses<'store' | 'signer'>,
  { crossing, sealed }: EpochEnd,
): boolean {
  if (signer === undefined) return false
  if (sealed === 'no' && !hasSigned(crossing, 'quorum', signer.index)) return true
  return crossing.header.height > store.blocks.trustedHeight && !hasSigned(crossing, 'final', signer.index)
}
