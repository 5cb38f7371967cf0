/**
 * A Kademlia DHT private to the chain, used to find peers and for nothing else. It runs over the sessions
 * that exist and is shown only the addresses that may be published, so it can neither dial nor leak.
 */

import { randomBytes } from 'node:crypto'
import type { PeerId } from '@flexbft/core'
import {
  type PeerId as Libp2pPeerId,
  NotFoundError,
  type PeerInfo,
  type Startable,
  type Stream,
  TypedEventEmitter,
} from '@libp2p/interface'
import { type KadDHT, type KadDHTComponents, kadDHT, passthroughMapper } from '@libp2p/kad-dht'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import type { Host } from '../host/host.js'
import { internalsOf } from '../host/internals.js'
import { PrivateRegistrar } from '../host/registrar.js'
import { LIMITS } from '../limits.js'
import type { Session } from '../peers/session.js'

const QUERY_BYTES_MAX = 4096
const ANSWER_BYTES_MAX = 128 * 1024
const PEERS_PER_ANSWER_MAX = 20
const ANSWERS_PER_LOOKUP = 3
const LOOKUP_TIMEOUT_MS = 10_000
const NEVER_MS = 2 ** 31 - 1

interface Member {
  readonly session: Session
  /** Without the peer id. */
  readonly addresses: Multiaddr[]
}

interface Table {
  readonly routingTable: { remove(peer: Libp2pPeerId): Promise<void> }
  readonly routingTableRefresh: Startable
}

export class Dht {
  private readonly registrar = new PrivateRegistrar()
  private readonly members = new Map<PeerId, Member>()
  private readonly kad: KadDHT & Startable & Table

  constructor(
    private readonly host: Host,
    readonly protocol: string,
  ) {
    const create = kadDHT({
      protocol,
      clientMode: false,
      // The default drops private addresses. The address book judges each by who gave it.
      peerInfoMapper: passthroughMapper,
      allowQueryWithZeroPeers: true,
      // A stream costs milliseconds to open, so few peers are asked, and only when `lookUp` is called.
      alpha: 2,
      disjointPaths: 1,
      initialQuerySelfInterval: NEVER_MS,
    })
    const kad = create(this.components() as KadDHTComponents)
    this.kad = internalsOf(kad, 'the DHT', ['start', 'stop', 'routingTable', 'routingTableRefresh'])
  }

  async start(sessionOf: (peer: PeerId) => Session | undefined): Promise<void> {
    await this.kad.start()
    await this.kad.routingTableRefresh.stop()
    await this.host.libp2p.handle(
      this.protocol,
      async (stream, connection) => {
        if (sessionOf(connection.remotePeer.toString())?.connection !== connection)
          throw new Error('not a peer')
        const served = this.registrar.serve(stream, connection)
        limitReading(stream, QUERY_BYTES_MAX)
        await served
      },
      { maxInboundStreams: 8, maxOutboundStreams: 8 },
    )
  }

  async stop(): Promise<void> {
    await this.kad.stop()
  }

  /** Makes a peer's addresses public for as long as it is connected. */
  add(session: Session, addresses: readonly string[]): void {
    const bare = addresses.map((address) => multiaddr(address.replace(/\/p2p\/.*/, '')))
    this.members.set(session.id, { session, addresses: bare })
    this.registrar.connect(session.connection)
    session.onClose(() => {
      this.members.delete(session.id)
      this.kad.routingTable.remove(session.connection.remotePeer).catch(() => {})
    })
  }

  /** One address of each public peer. */
  publicAddresses(): string[] {
    return [...this.members].flatMap(([id, { addresses }]) =>
      addresses.slice(0, 1).map((at) => `${at}/p2p/${id}`),
    )
  }

  /** Asks the few peers nearest to a random key for theirs. The dialler takes the next step. */
  async lookUp(onAddress: (address: string, from: Session) => void): Promise<void> {
    const signal = AbortSignal.timeout(LOOKUP_TIMEOUT_MS)
    let answerCount = 0
    for await (const event of this.kad.getClosestPeers(randomBytes(32), { signal })) {
      const from = event.name === 'PEER_RESPONSE' ? this.members.get(event.from.toString()) : undefined
      if (event.name !== 'PEER_RESPONSE' || from === undefined) continue

      for (const { id, multiaddrs } of event.closer.slice(0, PEERS_PER_ANSWER_MAX)) {
        for (const at of multiaddrs.slice(0, LIMITS.addressesPerPeerMax))
          onAddress(`${at}/p2p/${id}`, from.session)
      }
      if (++answerCount === ANSWERS_PER_LOOKUP) return
    }
  }

  private memberOf(peer: Libp2pPeerId): Member {
    const member = this.members.get(peer.toString())
    if (member === undefined) throw new NotFoundError()
    return member
  }

  /** The little of libp2p that the DHT gets to see. */
  private components(): object {
    const { libp2p } = this.host
    const infoOf = (id: Libp2pPeerId): PeerInfo => ({ id, multiaddrs: this.memberOf(id).addresses })
    const nothing = async (): Promise<void> => {}

    return {
      peerId: libp2p.peerId,
      logger: libp2p.logger,
      events: new TypedEventEmitter(),
      registrar: this.registrar,
      addressManager: { getAddresses: () => this.host.addresses() },
      ping: { ping: async (peer: Libp2pPeerId) => this.memberOf(peer).session.connection.rtt ?? 0 },
      peerStore: {
        getInfo: async (id: Libp2pPeerId) => infoOf(id),
        get: async (id: Libp2pPeerId) => ({
          id,
          addresses: infoOf(id).multiaddrs.map((address) => ({ multiaddr: address })),
          protocols: [this.protocol],
        }),
        all: async () => [],
        merge: nothing,
      },
      connectionManager: {
        isDialable: async () => true,
        openStream: async (peer: Libp2pPeerId, protocol: string, options: { signal?: AbortSignal }) => {
          const stream = await this.memberOf(peer).session.connection.newStream(protocol, options)
          limitReading(stream, ANSWER_BYTES_MAX)
          return stream
        },
      },
      // Values and provider records are anyone's to write, so none is kept.
      datastore: {
        put: nothing,
        delete: nothing,
        has: async () => false,
        get: () => Promise.reject(new NotFoundError()),
        query: () => [],
      },
    }
  }
}

function limitReading(stream: Stream, bytesMax: number): void {
  let byteCount = 0
  stream.addEventListener('message', ({ data }) => {
    byteCount += data.byteLength
    if (byteCount > bytesMax) stream.abort(new Error('too much data for the DHT'))
  })
}
