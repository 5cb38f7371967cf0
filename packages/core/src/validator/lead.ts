/** The leader: when to propose, and on what. */
import { ancestorAt, extendsBlock, type HeldBlock } from '../chain/block-tree.js'
import { compareRank, type Header, idOf, opensView } from '../chain/header.js'
import type { SignedLock } from '../messages/types.js'
import { hasEquivocated } from './blame.js'
import { maySign } from './guard.js'
import { isDue, persist, type SigningTurn, sign } from './state.js'
import { followsLastVote, vote } from './vote.js'

/** A validator that is still voting, but on blocks older than this, is being left behind. */
const LAG_MS = 500
/** The most that one block waits for it, which is also the most that a corrupt validator can slow a block. */
export const PACE_MS = 100

export function requestBuild(turn: SigningTurn): void {
  const { context, state, out } = turn
  const parent = parentToExtend(turn)
  if (parent === undefined) return

  const { view, lock } = state.record
  const isEarly = parent.hash !== lock.block.hash
  if (isEarly && !context.wantsEarlyChild(parent)) return

  // A block commits through a child of its own view, and a view's first block commits all that came before.
  const mustFollow =
    parent.view < view || opensView(parent.header) || parent.header.txCount > 0 || !!parent.header.closing
  const evenIfEmpty =
    mustFollow || (!isEarly && isDue(turn, state.current.proposedAtMs + context.timing.heartbeatMs))
  if (!evenIfEmpty && !context.hasPendingTxs()) return
  if (hasStraggler(turn, parent) && (isEarly || !isDue(turn, state.current.progressAtMs + PACE_MS))) return

  out.build = { parent, view, evenIfEmpty }
}

/**
 * The leader votes for a block on its lock as it proposes it, so that one synced write covers both. An early header
 * gets no vote yet: a vote is the promise that its signer is locked on the parent.
 */
export function onBuilt(turn: SigningTurn, header: Header): void {
  const { state, now, out } = turn
  if (parentToExtend(turn)?.hash !== header.parentHash || header.view !== state.record.view) return

  const block = idOf(header)
  const { signature } = sign(turn, { type: 'proposal', block })
  persist(turn, { lastProposal: block })
  state.current.proposedAtMs = now.monotonicMs
  if (header.parentHash !== state.record.lock.block.hash) {
    out.early = { header, signature }
    return
  }

  const statuses = opensView(header) ? statusSet(turn) : []
  out.send.push({
    type: 'proposal',
    proposal: { header, signature, parentVotes: state.record.lock.votes, statuses },
  })
  vote(turn, block)
}

/**
 * The lock's block, once the leader may build on it, or its own last block while that awaits a certificate. The tree
 * holds a block only with its parent's certificate, so no early header follows another. Every status's certificate
 * has been taken into the lock.
 */
function parentToExtend(turn: SigningTurn): HeldBlock | undefined {
  const { validators, context, state } = turn
  const { view, lock, lastProposal } = state.record
  if (validators.leaderOf(view) !== context.signer.index || hasEquivocated(turn) || !maySign(turn))
    return undefined

  let tip = lock.block
  if (lastProposal !== null && lastProposal.view >= view) {
    if (lastProposal.view === view && compareRank(lock.block, lastProposal) < 0) tip = lastProposal
    else if (!extendsBlock(context.tree, lock.block, lastProposal)) return undefined
  }
  if (tip.view < view && !validators.isQuorum(state.statuses.of(view))) return undefined

  const parent = context.tree.get(tip)
  return parent !== undefined && followsLastVote(turn, { view, height: parent.height + 1 }, parent)
    ? parent
    : undefined
}

function statusSet({ state }: SigningTurn): SignedLock[] {
  const statuses = state.statuses.of(state.record.view)
  return statuses.map(({ lock, signer, signature }) => ({ lock: lock.block, signer, signature }))
}

function hasStraggler({ context, state, now }: SigningTurn, tip: HeldBlock): boolean {
  return state.lastVotes.some((last) => {
    if (last === undefined || now.monotonicMs - last.atMs > LAG_MS) return false
    const { view, height } = last.vote.block
    if (view !== tip.view || height + 2 >= tip.height) return false

    const unvoted = ancestorAt(context.tree, tip, height + 1)
    return unvoted !== undefined && now.wallMs - unvoted.header.timeMs > LAG_MS
  })
}
