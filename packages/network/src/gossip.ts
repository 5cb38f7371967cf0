/** The part of gossip that needs no libp2p, for the simulator. */
export { LIMITS } from './limits.js'
export { Bundler } from './messages/bundler.js'
export { type Neighbour, NO_NEIGHBOURS, neighboursOf, topologyOf } from './messages/topology.js'
export { bundleCodec, isBroadcast, type Neighbours, TOPIC_OF, type Topic } from './wire/formats.js'
