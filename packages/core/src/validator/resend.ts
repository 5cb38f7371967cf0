/** Links lose messages. While the view waits on something that this validator sent, it sends it again. */
import { compareRank, idOf } from '../chain/header.js'
import { currentProof } from './blame.js'
import type { SigningTurn } from './state.js'

const RESEND_INTERVAL_MS = 500

export function resend(turn: SigningTurn): void {
  const { chain, context, state, now, out } = turn
  const { view, lock, entry, lastVote, lastStatus } = state.record
  const { sightings, ownBlame, progressAtMs } = state.current
  if (now.monotonicMs < Math.max(state.sentAtMs, progressAtMs) + RESEND_INTERVAL_MS) return
  state.sentAtMs = now.monotonicMs

  const equivocation = currentProof(turn)
  const { top } = sightings
  const isLeader = chain.leaderOf(view) === context.signer.index
  if (equivocation !== null) {
    out.relay.push({ type: 'equivocation', equivocation })
  } else if (isLeader && top !== undefined && compareRank(idOf(top.header), lock.block) > 0) {
    out.relay.push({ type: 'proposal', proposal: top })
  }
  if (entry !== null) out.relay.push({ type: 'blame-certificate', certificate: entry })

  if (lastStatus?.view === view && sightings.isEmpty) out.send.push({ type: 'status', status: lastStatus })
  if (lastVote?.block.view === view && compareRank(lastVote.block, lock.block) > 0) {
    out.send.push({ type: 'vote', vote: lastVote })
  }
  if (ownBlame !== undefined) out.send.push({ type: 'blame', blame: ownBlame })
}
