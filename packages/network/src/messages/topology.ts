import type { Peer, PeerId, ValidatorIndex } from '@flexbft/core'
import { type Neighbours, tagOf } from '../wire/formats.js'

/**
 * How much depends on this node's gossip.
 * - `prompt`: it is somebody's only copy of our broadcasts.
 * - `lazy`: our broadcasts reach everyone directly, but some peers depend on us for each other's.
 * - `spare`: everyone reaches everyone directly.
 */
export type Pace = 'prompt' | 'lazy' | 'spare'

export interface Neighbour {
  readonly peer: Peer
  readonly neighbours: Neighbours
}

export const NO_NEIGHBOURS: Neighbours = { validators: [], tags: [], others: false }

/** What a validator with these peers tells the other validators. */
export function neighboursOf(peers: readonly Peer[]): Neighbours {
  const connected = peers.map(({ validator }) => validator)
  const validators = [...new Set(connected)].filter((index) => index !== undefined)
  const tags = validators.map((index) => tagOf((peers[connected.indexOf(index)] as Peer).id))
  return { validators, tags, others: connected.includes(undefined) }
}

/**
 * If any node that can be reached is not a validator linked to us, the nearest such node is our peer or a
 * peer's peer. A validator that is down is neither, and costs nothing.
 */
export function paceOf(ownIndex: ValidatorIndex | undefined, peers: readonly Neighbour[]): Pace {
  const connected = new Set([ownIndex, ...peers.map(({ peer }) => peer.validator)])
  const someoneDepends = peers.some(
    ({ peer, neighbours }) =>
      peer.validator === undefined ||
      neighbours.others ||
      neighbours.validators.some((index) => !connected.has(index)),
  )
  if (someoneDepends) return 'prompt'

  // With twins about, a list of validators does not say which peers are reached.
  const hasTwins = connected.size <= peers.length
  const reachesAll = ({ peer, neighbours }: Neighbour): boolean =>
    new Set([peer.validator, ...neighbours.validators]).size === connected.size
  return !hasTwins && peers.every(reachesAll) ? 'spare' : 'lazy'
}

/**
 * Those of our peers to which a validator sends its broadcasts itself. Without this, one observer would have every
 * validator forward every vote to its whole mesh. One that lies about its links only keeps its own messages back.
 */
export function reachedBy(sender: Neighbour, peers: readonly Neighbour[]): PeerId[] {
  if (sender.peer.validator === undefined) return []
  const tags = new Set(sender.neighbours.tags)
  return peers.flatMap(({ peer }) =>
    peer.validator !== undefined && tags.has(tagOf(peer.id)) ? peer.id : [],
  )
}
