/** What a message shows of a view, worked out apart from the validator's own code. */
import {
  type BlockId,
  type Broadcast,
  idOf,
  messageFault,
  parentOf,
  partsOfReport,
  type View,
} from '@flexbft/core'
import type { Content } from '../world/links.js'
import type { Stage } from '../world/stage.js'

/** The messages that validators relay. */
export type Relay = Extract<
  Broadcast,
  { type: 'proposal' | 'certificate' | 'blame-certificate' | 'equivocation' }
>

export function isRelay(content: Content): content is Relay {
  return ['proposal', 'certificate', 'blame-certificate', 'equivocation'].includes(content.type)
}

/** The content itself, or those inside it. */
export function relaysIn(content: Content): Relay[] {
  if (isRelay(content)) return [content]
  if (content.type === 'block') return [{ type: 'proposal', proposal: content.proposal }]
  if (content.type === 'status') return [{ type: 'certificate', certificate: content.status.lock }]
  if (content.type === 'evidence' && content.evidence.type === 'double-proposal')
    return [{ type: 'equivocation', equivocation: content.evidence }]
  return content.type === 'report' ? partsOfReport(content.report).filter(isRelay) : []
}

/** The blocks that it names. A proposal's parent comes last, and is certified. */
export function blocksOf(relay: Relay): BlockId[] {
  if (relay.type === 'proposal') return [idOf(relay.proposal.header), parentOf(relay.proposal.header)]
  return relay.type === 'certificate' ? [relay.certificate.block] : []
}

/** The view that it shows to have begun; for an equivocation, which shows no such thing, the one that it is of. */
export function viewOf(relay: Relay): View {
  if (relay.type === 'blame-certificate') return relay.certificate.view + 1
  if (relay.type === 'equivocation') return relay.equivocation.first.header.view
  return relay.type === 'proposal' ? relay.proposal.header.view : relay.certificate.block.view
}

export function isValid({ verifier }: Stage, message: Broadcast): boolean {
  return messageFault(verifier, message) === undefined
}
