/** Who reaches whom directly, as validators tell each other, and so who depends on this node's gossip. */
import { FORMAT_LIMITS, type Peer, type PeerId, type ValidatorIndex } from '@flexbft/core'
import { type Neighbours, tagOf } from '../wire/formats.js'

/**
 * How soon this node's own bundles must leave.
 * - `prompt`: they are somebody's only copy of our broadcasts.
 * - `lazy`: our broadcasts reach everyone directly, but some peers depend on us for each other's.
 * - `redundant`: everyone reaches everyone directly.
 */
export type Pace = 'prompt' | 'lazy' | 'redundant'

/** Who sends a message directly to the validators: its signer, or for a proposal everyone who takes it. */
export type Origin = ValidatorIndex | 'everyone' | 'unknown'

/** A connected peer, with what it last said of its own peers. */
export interface Neighbour {
  readonly peer: Peer
  readonly neighbours: Neighbours
}

export interface Topology {
  readonly pace: Pace
  /**
   * The peers to leave out when forwarding a bundle from `sender`, all of whose new messages we have had directly
   * from `origins` as well. Without this, every validator would forward every vote to its whole mesh.
   */
  reachedDirectly(sender: Neighbour, origins: readonly Origin[]): 'all' | readonly PeerId[]
}

export const NO_NEIGHBOURS: Neighbours = { validators: [], tags: [], others: false }

/** Until the first peer connects. */
export const UNKNOWN_TOPOLOGY: Topology = { pace: 'lazy', reachedDirectly: () => [] }

/** What a validator with these peers tells the other validators. */
export function neighboursOf(peers: readonly Peer[]): Neighbours {
  const tags = new Map<ValidatorIndex, string>()
  for (const { id, validator } of peers) {
    if (validator !== undefined && !tags.has(validator) && tags.size < FORMAT_LIMITS.validators)
      tags.set(validator, tagOf(id))
  }
  const others = peers.some(({ validator }) => validator === undefined)
  return { validators: [...tags.keys()], tags: [...tags.values()], others }
}

/** No sender's word keeps a bundle from one of `privatePeers`. */
export function topologyOf(
  ownIndex: ValidatorIndex | undefined,
  peers: readonly Neighbour[],
  privatePeers: ReadonlySet<PeerId> = new Set(),
): Topology {
  const pace = paceOf(ownIndex, peers)
  return {
    pace,
    reachedDirectly(sender, origins) {
      // Whoever sent us these is connected to all our peers, and gossips to them too.
      if (pace === 'redundant') return 'all'

      // A validator speaks only for what it sends itself, so one that lies keeps back only its own messages.
      const { validator } = sender.peer
      if (validator === undefined) return []
      if (!origins.every((origin) => origin === validator || origin === 'everyone')) return []

      const tags = new Set(sender.neighbours.tags)
      return peers
        .filter(({ peer }) => peer.validator !== undefined && tags.has(tagOf(peer.id)))
        .map(({ peer }) => peer.id)
        .filter((id) => !privatePeers.has(id))
    },
  }
}

/**
 * If any node that can be reached is not a validator connected to us, the nearest such node is our peer or a
 * peer's peer. A validator that is down is neither, and costs nothing.
 */
function paceOf(ownIndex: ValidatorIndex | undefined, peers: readonly Neighbour[]): Pace {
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
  return !hasTwins && peers.every(reachesAll) ? 'redundant' : 'lazy'
}
