import type { Header } from '../chain/header.js'
import type { Equivocation, Evidence } from './types.js'
import type { Message } from './wire.js'

/** Whether a peer that did not name `epochs` in the handshake would take this message for malformed. */
export function needsEpochs(message: Message): boolean {
  return (
    message.epochId !== undefined ||
    message.type === 'change' ||
    headersIn(message).some((header) => header !== undefined && header.version > 1)
  )
}

function headersIn(message: Message): (Header | undefined)[] {
  switch (message.type) {
    case 'proposal':
    case 'block':
      return [message.proposal.header]
    case 'early-block':
      return [message.early.header]
    case 'equivocation':
      return bothHeaders(message.equivocation)
    case 'report': {
      const { proposal, equivocation } = message.report.evidence
      return [proposal?.header, ...(equivocation === null ? [] : bothHeaders(equivocation))]
    }
    case 'evidence':
      return headersOfEvidence(message.evidence)
    default:
      return []
  }
}

function bothHeaders({ first, second }: Equivocation): Header[] {
  return [first.header, second.header]
}

function headersOfEvidence(evidence: Evidence): (Header | undefined)[] {
  return evidence.type === 'double-proposal' ? bothHeaders(evidence) : [evidence.witness?.header]
}
