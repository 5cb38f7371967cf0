/** Takes each new connection through the handshake, its streams and the gossip subscriptions, or disconnects. */
import { type Log, required } from '@flexbft/core'
import type { Connection, Stream } from '@libp2p/interface'
import type { Host } from '../host/host.js'
import { widenWindow } from '../host/muxer.js'
import type { Housekeeping } from '../housekeeping.js'
import { LANES, type Lane, LIMITS } from '../limits.js'
import type { GossipRouter } from '../messages/gossip-router.js'
import { lineOf } from '../throttled-log.js'
import {
  FEATURES_HANDSHAKE_PROTOCOL,
  GOSSIP_PROTOCOL,
  HANDSHAKE_PROTOCOL,
  laneProtocol,
} from '../wire/formats.js'
import type { Gate } from './gate.js'
import type { Handshake } from './handshake.js'
import { disconnect, type Session } from './session.js'

/** In order of preference. */
const HANDSHAKE_PROTOCOLS = [FEATURES_HANDSHAKE_PROTOCOL, HANDSHAKE_PROTOCOL]

export interface ConnectorParts {
  readonly host: Host
  readonly gate: Gate
  readonly handshake: Handshake
  readonly router: GossipRouter
  readonly housekeeping: Housekeeping
  readonly log: Log
  readonly onReady: (session: Session, lanes: Readonly<Record<Lane, Stream>>) => void
}

/** The streams that the peer opens, one for each protocol, which may come before or after we look for them. */
class InboundStreams {
  private readonly slots = new Map<string, PromiseWithResolvers<Stream>>()
  private readonly filled = new Set<string>()

  deliver(stream: Stream): void {
    const protocol = HANDSHAKE_PROTOCOLS.includes(stream.protocol) ? HANDSHAKE_PROTOCOL : stream.protocol
    if (this.filled.has(protocol)) throw new Error(`a second ${protocol} stream`)
    this.filled.add(protocol)
    this.slotOf(protocol).resolve(stream)
  }

  take(protocol: string): Promise<Stream> {
    return this.slotOf(protocol).promise
  }

  private slotOf(protocol: string): PromiseWithResolvers<Stream> {
    const slot = this.slots.get(protocol) ?? Promise.withResolvers<Stream>()
    this.slots.set(protocol, slot)
    return slot
  }
}

export class Connector {
  private readonly inboundStreams = new WeakMap<Connection, InboundStreams>()
  private readonly outcomes = new WeakMap<Connection, Promise<boolean>>()

  constructor(private readonly parts: ConnectorParts) {}

  async start(): Promise<void> {
    const { libp2p } = this.parts.host
    libp2p.addEventListener('connection:open', ({ detail: connection }) => {
      this.inboundStreams.set(connection, new InboundStreams())
      this.outcomes.set(connection, this.supervise(connection))
    })
    const protocols = [...HANDSHAKE_PROTOCOLS, GOSSIP_PROTOCOL, ...LANES.map(laneProtocol)]
    await libp2p.handle(protocols, (stream, connection) =>
      this.inboundStreams.get(connection)?.deliver(stream),
    )
  }

  /** Whether the connection came to carry a session. */
  async outcomeOf(connection: Connection): Promise<boolean> {
    return (await this.outcomes.get(connection)) ?? false
  }

  private async supervise(connection: Connection): Promise<boolean> {
    const deadline = this.parts.housekeeping.after(LIMITS.setupTimeoutMs, 'end a slow handshake', () =>
      disconnect(connection),
    )
    const closed = new Promise<false>((resolve) => connection.addEventListener('close', () => resolve(false)))
    const established = this.establish(connection).catch((error: unknown) => {
      const fields = { peer: connection.remotePeer.toString(), reason: lineOf(error) }
      this.parts.log.debug(fields, 'a connection failed before it was ready')
      return false
    })

    const succeeded = await Promise.race([established, closed])
    clearTimeout(deadline)
    if (!succeeded) disconnect(connection)
    return succeeded
  }

  private async establish(connection: Connection): Promise<boolean> {
    const { gate, handshake, router, onReady } = this.parts
    const inboundStreams = required(this.inboundStreams.get(connection), "a connection's inbound streams")
    // The dialler opens the streams that run both ways. Gossipsub has one for each direction.
    const streamFor = (protocol: string, offered = [protocol]): Promise<Stream> =>
      connection.direction === 'outbound' ? connection.newStream(offered) : inboundStreams.take(protocol)

    const session = await handshake.perform(
      connection,
      await streamFor(HANDSHAKE_PROTOCOL, HANDSHAKE_PROTOCOLS),
    )
    if (session === undefined) return false
    gate.release(connection)

    const streams = await Promise.all([
      streamFor(laneProtocol('control')),
      streamFor(laneProtocol('bulk')),
      streamFor(laneProtocol('service')),
      connection.newStream(GOSSIP_PROTOCOL),
      inboundStreams.take(GOSSIP_PROTOCOL),
    ])
    for (const stream of streams) {
      widenWindow(stream)
      session.dependOn(stream)
    }

    const [control, bulk, service, gossipOut, gossipIn] = streams
    if (session.closeReason === undefined) await router.attach(session, gossipOut, gossipIn)
    if (session.closeReason !== undefined) return false
    onReady(session, { control, bulk, service })
    return true
  }
}
