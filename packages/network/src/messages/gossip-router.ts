/** Gossipsub, run over the streams of admitted peers alone. */

import { hash } from 'node:crypto'
import { type Hash, type PeerId, required } from '@flexbft/core'
import {
  type GossipSub,
  type GossipSubComponents,
  gossipsub,
  StrictNoSign,
  TopicValidatorResult,
} from '@libp2p/gossipsub'
import type { Connection, Startable, Stream } from '@libp2p/interface'
import { peerIdFromString } from '@libp2p/peer-id'
import type { Host } from '../host/host.js'
import { internalsOf } from '../host/internals.js'
import { PrivateRegistrar } from '../host/registrar.js'
import { LIMITS } from '../limits.js'
import type { Session } from '../peers/session.js'
import { GOSSIP_PROTOCOL, TOPICS, type Topic, topicName } from '../wire/formats.js'

/** A bundle of the largest size, or several small ones that a peer asked for, and their wrapping. */
const RPC_BYTES_MAX = LIMITS.gossipBufferBytesMax
/** Gossipsub does more with a byte than a lane does, and remembers every id that it sees. */
const BYTE_WEIGHT = 8

/** Undefined for a bundle that goes no further. */
export type Forwarding = { readonly except: readonly PeerId[] } | undefined

interface Forwarder {
  forwardMessage(id: string, message: { data: Uint8Array }, source?: PeerId, except?: Set<PeerId>): void
}

interface Heartbeat {
  readonly status: { readonly heartbeatTimeout?: NodeJS.Timeout }
}

export interface RouterListener {
  onBundle(topic: Topic, bundle: Uint8Array, from: PeerId): Forwarding
  onOffence(session: Session, reason: string): void
}

export class GossipRouter {
  private readonly registrar = new PrivateRegistrar()
  private readonly pubsub: GossipSub & Startable
  private readonly names: ReadonlyMap<Topic, string>
  private readonly exceptions = new WeakMap<Uint8Array, Set<PeerId>>()
  private readonly attached = new Map<
    PeerId,
    { session: Session; topics: Set<string>; onSubscribed(): void }
  >()

  /** `alwaysForwardTo` get every bundle, whatever the mesh. */
  constructor(
    host: Host,
    genesisHash: Hash,
    alwaysForwardTo: readonly PeerId[],
    private readonly listener: RouterListener,
  ) {
    this.names = new Map(TOPICS.map((topic) => [topic, topicName(genesisHash, topic)]))

    const create = gossipsub({
      globalSignaturePolicy: StrictNoSign,
      msgIdFn: ({ topic, data }) => hash('sha256', Buffer.concat([Buffer.from(topic), data]), 'buffer'),
      msgIdToStrFn: (id) => Buffer.from(id.buffer, id.byteOffset, id.length).toString('latin1'),
      allowedTopics: [...this.names.values()],
      directPeers: alwaysForwardTo.map((id) => ({ id: peerIdFromString(id), addrs: [] })),
      // A node with one peer depends on being let into that peer's mesh.
      Dhi: 24,
      pruneBackoff: 10_000,
      seenTTL: 30_000,
      floodPublish: true,
      batchPublish: true,
      fallbackToFloodsub: false,
      allowPublishToZeroTopicPeers: true,
      ignoreDuplicatePublishError: true,
      tagMeshPeers: false,
      // The large bundles are the backup copies, which nobody forwards. Declining them would cost a write to each peer.
      idontwantMinDataSize: RPC_BYTES_MAX,
      maxInboundDataLength: RPC_BYTES_MAX,
      maxOutboundBufferSize: LIMITS.gossipBufferBytesMax,
      // Its own scoring punishes nodes for sharing an address or being slow. The peer manager counts offences.
      scoreParams: { IPColocationFactorWeight: 0, behaviourPenaltyWeight: 0, retainScore: 0 },
    })

    // It is given no way to dial or to store addresses: the dialler does that.
    const components: object = {
      privateKey: host.privateKey,
      peerId: host.libp2p.peerId,
      logger: host.libp2p.logger,
      registrar: this.registrar,
      peerStore: { merge: async () => {}, consumePeerRecord: async () => false },
      connectionManager: { openConnection: async () => {} },
    }
    this.pubsub = internalsOf(create(components as GossipSubComponents), 'gossipsub', ['start', 'stop'])
    this.pubsub.protocols = [GOSSIP_PROTOCOL]

    // Gossipsub gives a validator no say in whom a message is forwarded to.
    const forwarder = internalsOf<Forwarder>(this.pubsub, 'gossipsub', ['forwardMessage'])
    const forward = forwarder.forwardMessage.bind(forwarder)
    forwarder.forwardMessage = (id, message, source) =>
      forward(id, message, source, this.exceptions.get(message.data))
  }

  async start(): Promise<void> {
    await this.pubsub.start()
    for (const [topic, name] of this.names) {
      this.pubsub.topicValidators.set(name, (from, { data }) => {
        const forwarding = this.listener.onBundle(topic, data, from.toString())
        if (forwarding === undefined) return TopicValidatorResult.Ignore
        this.exceptions.set(data, new Set(forwarding.except))
        return TopicValidatorResult.Accept
      })
      this.pubsub.subscribe(name)
    }

    this.pubsub.addEventListener('subscription-change', ({ detail }) => {
      const peer = this.attached.get(detail.peerId.toString())
      for (const { topic, subscribe } of detail.subscriptions) {
        if (subscribe) peer?.topics.add(topic)
        else peer?.session.close('it left a gossip topic')
      }
      if (peer?.topics.size === this.names.size) peer.onSubscribed()
    })
  }

  async stop(): Promise<void> {
    // Gossipsub leaves its next heartbeat scheduled.
    const { status } = internalsOf<Heartbeat>(this.pubsub, 'gossipsub', ['status'])
    clearTimeout(status.heartbeatTimeout)
    await this.pubsub.stop()
  }

  /** Resolves when the peer has subscribed to every topic, or its session has ended. */
  attach(session: Session, outbound: Stream, inbound: Stream): Promise<void> {
    const { remotePeer, remoteAddr, direction } = session.connection
    // Gossipsub opens its streams one peer at a time, so a peer that stalled would hold up all the others.
    const opened: Partial<Connection> = {
      remotePeer,
      remoteAddr,
      direction,
      status: 'open',
      newStream: async () => outbound,
    }
    const connection = opened as Connection

    return new Promise((resolve) => {
      this.attached.set(session.id, { session, topics: new Set(), onSubscribed: resolve })
      this.registrar.connect(connection)
      void this.registrar.serve(this.metered(session, inbound), connection)
      session.onClose(() => {
        this.attached.delete(session.id)
        this.registrar.disconnect(remotePeer)
        resolve()
      })
    })
  }

  /** Disconnects any peer that gossipsub has let go of while its connection lives. */
  checkPeers(): void {
    const subscribed = new Set(this.pubsub.getSubscribers(this.nameOf('votes')).map(String))
    for (const { session } of this.attached.values()) {
      if (session.isReady && !subscribed.has(session.id)) session.close('its gossip stream ended')
    }
  }

  async publish(topic: Topic, bundle: Uint8Array): Promise<void> {
    await this.pubsub.publish(this.nameOf(topic), bundle)
  }

  private nameOf(topic: Topic): string {
    return required(this.names.get(topic), 'the name of a topic')
  }

  /** The stream as gossipsub reads it: counted against the peer's rate, and never abandoned in silence. */
  private metered(session: Session, stream: Stream): Stream {
    const { listener } = this
    async function* chunks(): ReturnType<Stream[typeof Symbol.asyncIterator]> {
      let readerGaveUp = false
      try {
        for await (const chunk of stream) {
          if (!session.spend(1, chunk.byteLength * BYTE_WEIGHT)) return
          readerGaveUp = true
          yield chunk
          readerGaveUp = false
        }
      } finally {
        if (readerGaveUp) listener.onOffence(session, 'a gossip frame is malformed or over the limit')
        session.close('its gossip stream ended')
      }
    }
    const readable: Partial<Stream> = { [Symbol.asyncIterator]: chunks, close: async () => {} }
    return readable as Stream
  }
}
