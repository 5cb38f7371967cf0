/** The vote rules. The status set of a view's first block was checked with its proposal. */
import { extendsBlock, type HeldBlock } from '../chain/block-tree.js'
import { type BlockId, type BlockRef, compareRank } from '../chain/header.js'
import { hasEquivocated, onConflict } from './blame.js'
import { maySign } from './guard.js'
import { hasSigner, isDue, persist, type SigningTurn, sign, type Turn, wasChecked } from './state.js'

export function onValidated(turn: Turn, block: HeldBlock): void {
  const { state, now } = turn
  state.validatedAtMs = now.monotonicMs
  if (block.view !== state.record.view) return

  const { current } = state
  const { sightings } = current
  const wasRelayed = sightings.hasHeader(block) && sightings.isVotable(block.height)
  onConflict(turn, sightings.addValidated(block, now.monotonicMs))
  // No snapshot brings a tail block, so each was checked here, even below the snapshot's height.
  const isChecked = !!block.header.tailOf || wasChecked(turn, block)
  if (!hasSigner(turn) || hasEquivocated(turn) || !wasRelayed || !isChecked) return

  // The lowest stay, since they are the first that a slow clock lets through.
  const others = current.candidates.filter(
    ({ height }) => height !== block.height && sightings.isVotable(height),
  )
  current.candidates = [...others, block].sort(compareRank).slice(0, state.limits.candidatesMax)
}

/** Votes for checked blocks of the view, certified already or not: strict clients live on late votes. */
export function voteForCandidates(turn: SigningTurn): void {
  const { context, state, now } = turn
  const { candidates, sightings } = state.current
  if (hasEquivocated(turn) || !maySign(turn)) return

  for (let block = candidates[0]; block !== undefined; block = candidates[0]) {
    const aheadMs = block.header.timeMs - now.wallMs - context.timing.clockSkewMs
    if (!isDue(turn, now.monotonicMs + aheadMs)) return

    candidates.shift()
    if (isBackdated(turn, block)) continue
    if (sightings.isVotable(block.height) && followsLastVote(turn, block, block)) vote(turn, block)
  }
}

/**
 * A closing block that is older than the overlap seals its epoch on sight, and a leader can hold the chain's time back.
 * So one that is far on the way there gets no help to a certificate. Late votes for a certified one do no harm.
 */
function isBackdated({ epoch, context: { timing }, state, now }: Turn, block: HeldBlock): boolean {
  if (!block.header.closing || compareRank(block, state.record.lock.block) <= 0) return false
  const ageMsMax = Math.max(epoch.overlapMs / 2, timing.timeoutCapMs + timing.clockSkewMs)
  return now.wallMs - block.header.timeMs > ageMsMax
}

/**
 * Within a view a validator votes along one chain: a greater height alone is not enough.
 * `branch` is a held block, `block` itself or its parent.
 */
export function followsLastVote(
  { context, state }: Turn,
  block: Omit<BlockId, 'hash'>,
  branch: BlockRef,
): boolean {
  const last = state.record.lastVote?.block
  if (last === undefined || last.view < block.view) return true
  return compareRank(block, last) > 0 && extendsBlock(context.tree, branch, last)
}

/** Whether nothing has been seen since a vote was signed that would have forbidden it. */
export function standsBy({ state }: Pick<Turn, 'state'>, { view, height }: BlockId): boolean {
  return view === state.record.view && !hasEquivocated({ state }) && state.current.sightings.isVotable(height)
}

export function vote(turn: SigningTurn, { view, height, hash }: BlockId): void {
  const block = { view, height, hash }
  const lastVote = { block, ...sign(turn, { type: 'vote', block }) }
  persist(turn, { lastVote })
  turn.state.sentAtMs = turn.now.monotonicMs
  turn.out.send.push({ type: 'vote', vote: lastVote })
}
