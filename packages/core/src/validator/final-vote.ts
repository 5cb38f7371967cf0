/** The final rule's permanent lock. It has no effect on proposals, votes or view changes. */
import { extendsBlock } from '../chain/block-tree.js'
import type { BlockId } from '../chain/header.js'
import type { FinalVote } from '../messages/types.js'
import { guardFinalVote, maySign } from './guard.js'
import { isDue, persist, type SigningTurn, sign, type Turn, wasChecked } from './state.js'

/** A final vote covers the block's ancestors too, so a fast chain needs no more than one in this time. */
const FINAL_INTERVAL_MS = 200
/** While no client waits for them, they only keep a reader's answer and the operator's metrics recent. */
const UNWANTED_FINAL_INTERVAL_MS = 2000
/** How long a final vote waits to share a synced write with an ordinary one. */
const SHARED_WRITE_WAIT_MS = 10

export function onCommitted(turn: Turn, block: BlockId): void {
  const { state, now } = turn
  if (!wasChecked(turn, block)) return
  state.unfinalized = { block, sinceMs: state.unfinalized?.sinceMs ?? now.monotonicMs }
}

export function onFinalVote(turn: Turn, vote: FinalVote): void {
  const { lastFinalVotes } = turn.state
  guardFinalVote(turn, vote)
  if (vote.block.height > (lastFinalVotes[vote.signer]?.block.height ?? 0)) lastFinalVotes[vote.signer] = vote
}

export function signFinalVote(turn: SigningTurn): void {
  const { epoch, context, state, now, out } = turn
  if (state.unfinalized === undefined || !maySign(turn)) return

  const { block, sinceMs } = state.unfinalized
  const waitMs = out.record === undefined ? SHARED_WRITE_WAIT_MS : 0
  const intervalMs = context.wantsFinalVotes() ? FINAL_INTERVAL_MS : UNWANTED_FINAL_INTERVAL_MS
  // No later final vote will cover a closing block, and its epoch may soon be put to rest.
  const earliestMs = context.tree.get(block)?.header.closing ? sinceMs : state.finalizedAtMs + intervalMs
  if (!isDue(turn, Math.max(earliestMs, sinceMs) + waitMs)) return
  state.unfinalized = undefined

  const permanentLock = state.record.lastFinalVote?.block
  if (block.height <= (permanentLock ?? epoch.genesisBlock).height) return
  if (permanentLock !== undefined && !extendsBlock(context.tree, block, permanentLock)) return

  const lastFinalVote = { block, ...sign(turn, { type: 'final', block }) }
  persist(turn, { lastFinalVote })
  state.finalizedAtMs = now.monotonicMs
  out.send.push({ type: 'final', vote: lastFinalVote })
}
