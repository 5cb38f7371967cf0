/** No honest validator contradicts itself in what it sends, across crashes too. */
import { type BlockId, compareRank, parentOf, type Statement, type View } from '@flexbft/core'
import { type Stage, showBlock, showStatement } from '../world/stage.js'
import type { Transcript } from './transcript.js'

type Of<T extends Statement['type']> = Extract<Statement, { type: T }>

/** The last statement of each type that one validator sent. */
interface Past {
  proposal?: Of<'proposal'>
  vote?: Of<'vote'>
  final?: Of<'final'>
  status?: Of<'status'>
}

export function checkContradictions(stage: Stage, transcript: Transcript): void {
  const pasts: Past[] = []
  for (const { statement, signer } of transcript.entries.toSorted((a, b) => a.order - b.order)) {
    pasts[signer] ??= {}
    const past = pasts[signer]
    const fault = faultOf(transcript, past, statement)
    if (fault !== undefined)
      stage.violate('contradiction', `validator ${signer} ${showStatement(statement)}, but ${fault}`)
    Object.assign(past, { [statement.type]: statement })
  }
}

function faultOf(transcript: Transcript, past: Past, statement: Statement): string | undefined {
  const reached: View = Math.max(past.vote?.block.view ?? 0, past.status?.view ?? 0)
  const departsFrom = (earlier: Of<'vote' | 'proposal' | 'final'> | undefined, block: BlockId) =>
    earlier === undefined || transcript.extends(block, earlier.block)
      ? undefined
      : `it earlier ${showStatement(earlier)}`

  switch (statement.type) {
    case 'proposal':
    case 'vote': {
      const earlier = past[statement.type]
      if (statement.block.view < reached) return `it had reached view ${reached}`
      return earlier?.block.view === statement.block.view ? departsFrom(earlier, statement.block) : undefined
    }
    case 'final':
      return departsFrom(past.final, statement.block)
    case 'status':
      return statusFault(transcript, past, statement)
    default:
      return undefined
  }
}

/** A validator that voted for a block knew its parent's certificate. */
function statusFault(transcript: Transcript, { vote, status }: Past, next: Of<'status'>): string | undefined {
  if (status !== undefined) {
    const isRepeat = status.view === next.view && status.lock.hash === next.lock.hash
    if ((status.view >= next.view && !isRepeat) || compareRank(status.lock, next.lock) > 0)
      return `it earlier ${showStatement(status)}`
  }
  const voted = vote && transcript.headers.get(vote.block.hash)
  if (voted === undefined || compareRank(parentOf(voted), next.lock) <= 0) return undefined
  return `it had voted for a child of ${showBlock(parentOf(voted))}`
}
