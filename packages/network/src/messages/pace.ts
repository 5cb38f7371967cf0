import type { Peer, ValidatorIndex } from '@flexbft/core'
import type { Neighbours } from '../wire/formats.js'

/**
 * How much depends on this node's gossip.
 * - `prompt`: it is somebody's only copy of our broadcasts.
 * - `lazy`: our broadcasts reach everyone directly, but some peers depend on us for each other's.
 * - `spare`: everyone reaches everyone directly.
 */
export type Pace = 'prompt' | 'lazy' | 'spare'

/**
 * If any node that can be reached is not a validator linked to us, the nearest such node is our peer or a
 * peer's peer. A validator that is down is neither, and costs nothing.
 */
export function paceOf(
  ownIndex: ValidatorIndex | undefined,
  peers: readonly { readonly peer: Peer; readonly neighbours: Neighbours }[],
): Pace {
  const linked = new Set([ownIndex, ...peers.map(({ peer }) => peer.validator)])
  const someoneDepends = peers.some(
    ({ peer, neighbours }) =>
      peer.validator === undefined ||
      neighbours.others ||
      neighbours.validators.some((index) => !linked.has(index)),
  )
  if (someoneDepends) return 'prompt'

  // With twins about, a list of validators does not say which peers are reached.
  const hasTwins = linked.size <= peers.length
  const reachesAll = ({ peer, neighbours }: (typeof peers)[number]): boolean =>
    new Set([peer.validator, ...neighbours.validators]).size === linked.size
  return !hasTwins && peers.every(reachesAll) ? 'spare' : 'lazy'
}
