/** Which block to fetch next, how soon, and from whom. */
import {
  type BlockId,
  compareRank,
  idOf,
  type Peer,
  type PeerId,
  parentOf,
  type Validator,
} from '@flexbft/core'
import type { BlockIntake } from '../blocks/intake.js'
import type { Uses } from '../services.js'

/** The leader sends each body to the validators it is linked to. They wait this long before fetching one. */
const BODY_WAIT_MS = 400
/** A node whose head is further than this below the lock is catching up. */
const BEHIND_BLOCKS = 8

/** It comes from a certificate or a leader's signature, so no peer's claim about its own height is ever believed. */
export interface FetchTarget {
  /** Whatever of its ancestors is missing is fetched too. */
  readonly block: BlockId
  readonly waitMs: number
  readonly peer: PeerId | undefined
}

export function isBehind(validator: Validator, head: BlockId): boolean {
  return validator.record.lock.block.height - head.height > BEHIND_BLOCKS
}

export function fetchTarget(
  services: Uses<'validators' | 'signer' | 'store' | 'transport'>,
  validator: Validator,
  intake: BlockIntake,
  upstream: PeerId | undefined,
): FetchTarget | undefined {
  const { store, signer, transport, validators } = services
  const block =
    intake.isBusy || validator.isSealed
      ? undefined
      : wanted(validator, intake).find((id) => !store.blocks.get(id))
  if (block === undefined) return undefined

  const { view } = validator.record
  const isOnItsWay =
    signer !== undefined &&
    block.view === view &&
    !isBehind(validator, store.blocks.head) &&
    transport.peers().some((peer) => peer.validator === validators.leaderOf(view))

  // A voter has the body. The leader is passed over, since it may be slowing the round by keeping the body back.
  const { lastVotes } = validator
  const hasVoted = ({ validator: index }: Peer): boolean =>
    index !== undefined && index !== validators.leaderOf(view) && lastVotes[index]?.hash === block.hash
  const peer = transport.peers().find(hasVoted)?.id ?? upstream
  return { block, waitMs: isOnItsWay ? BODY_WAIT_MS : 0, peer }
}

function wanted(validator: Validator, intake: BlockIntake): BlockId[] {
  const lock = validator.record.lock.block
  const header = validator.newestProposal?.header
  const blocks = [lock]
  if (header === undefined) return blocks

  const newest = idOf(header)
  // A new view may build on another fork than the lock's, whose holders may never answer.
  if (lock.view < newest.view) blocks.unshift(parentOf(header))
  if (compareRank(newest, lock) > 0 && !intake.has(newest.hash)) blocks.splice(1, 0, newest)
  return blocks
}
