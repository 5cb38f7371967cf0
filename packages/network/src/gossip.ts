/** The part of gossip that needs no libp2p, for the simulator. */
export { LIMITS } from './limits.js'
export { Bundler, sourceOf } from './messages/bundler.js'
export { type Linked, NO_NEIGHBOURS, neighboursOf, paceOf, reachedBy } from './messages/pace.js'
export { bundleCodec, isBroadcast, type Neighbours, TOPIC_OF, type Topic } from './wire/formats.js'
