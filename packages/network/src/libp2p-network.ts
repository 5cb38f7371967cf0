/** Puts the parts together. This module loads libp2p; `startNetwork` imports it when it is needed. */
import {
  type Broadcast,
  type Message,
  type NetworkNeeds,
  type Peer,
  type PeerId,
  type Request,
  type Response,
  signedBytes,
  supports,
  type TransportHandler,
  toHex,
} from '@flexbft/core'
import type { Stream } from '@libp2p/interface'
import { AddressBook, Trust } from './discovery/address-book.js'
import { Dialler } from './discovery/dialler.js'
import type { Discovery } from './discovery/discovery.js'
import { type Host, startHost } from './host/host.js'
import { Housekeeping } from './housekeeping.js'
import { BLOCK_BYTES_ALWAYS, type Lane, type LaneLimits, LIMITS, laneLimitsOf } from './limits.js'
import { GossipRouter } from './messages/gossip-router.js'
import { Messenger } from './messages/messenger.js'
import { DEFAULT_PEERS_MAX, type Network, type NetworkOptions, type NetworkStats } from './network.js'
import { Connector } from './peers/connector.js'
import { Gate } from './peers/gate.js'
import { Handshake } from './peers/handshake.js'
import { Membership } from './peers/membership.js'
import { PeerManager } from './peers/peer-manager.js'
import { CHECK_INTERVAL_MS, disconnect, type LaneListener, type Session } from './peers/session.js'

/** A stream costs its negotiation and a write to libp2p's peer store. */
const STREAM_UNITS = 1000
const SWEEP_INTERVAL_MS = 60 * CHECK_INTERVAL_MS

export async function startLibp2pNetwork(options: NetworkOptions): Promise<Network> {
  const gate = new Gate(() => withinRoom(LIMITS.pendingMax, options))
  const host = await startHost({
    identitySeed: options.identitySeed,
    announce: options.announce ?? [],
    advertise: discovers(options),
    acceptsInbound: (raw) => gate.accepts(raw),
  })

  const network = new Libp2pNetwork(options, host, gate)
  try {
    await network.start()
  } catch (error) {
    await network.stop()
    throw error
  }
  return network
}

function withinRoom(wanted: number, { socketRoom }: NetworkOptions): number {
  return socketRoom === undefined ? wanted : Math.min(wanted, Math.floor(socketRoom() / 2))
}

function discovers({ discovery = true, configuredPeersOnly = false }: NetworkOptions): boolean {
  return discovery && !configuredPeersOnly
}

class Libp2pNetwork implements Network {
  readonly peerId: PeerId
  private limits: Readonly<Record<Lane, LaneLimits>>
  private blockBytesMax: number
  private readonly book: AddressBook
  private readonly peerManager: PeerManager
  private readonly messenger: Messenger
  private readonly router: GossipRouter
  private readonly connector: Connector
  private readonly dialler: Dialler
  private readonly laneListener: LaneListener
  private readonly housekeeping: Housekeeping
  private discovery: Discovery | undefined
  private timers: readonly NodeJS.Timeout[] = []
  private stopping: Promise<void> | undefined

  constructor(
    private readonly options: NetworkOptions,
    private readonly host: Host,
    private readonly gate: Gate,
  ) {
    const { verifier, validator, log, configuredPeersOnly = false, peersMax = DEFAULT_PEERS_MAX } = options
    const peerId = host.libp2p.peerId.toString()
    const privatePeers = new Set(options.privatePeers)
    const housekeeping = new Housekeeping(log)
    this.housekeeping = housekeeping
    this.peerId = peerId
    this.limits = laneLimitsOf(verifier.chain)
    this.blockBytesMax = Math.max(BLOCK_BYTES_ALWAYS, verifier.chain.genesis.params.blockBytesMax)

    const book = new AddressBook(peerId, privatePeers)
    for (const address of options.peers ?? []) book.add(address, Trust.configured)
    const configured = new Set(book.all().map(({ id }) => id))
    for (const address of configuredPeersOnly ? [] : (options.bootstrap ?? []))
      book.add(address, Trust.bootstrap)
    this.book = book

    const peerManager = new PeerManager(
      {
        ownId: peerId,
        configured,
        privatePeers,
        configuredPeersOnly,
        get peersMax(): number {
          return withinRoom(peersMax, options)
        },
      },
      new Membership(verifier.chain),
      log,
    )
    const onOffence = (session: Session, reason: string): void => peerManager.penalize(session.id, reason)
    this.peerManager = peerManager

    const messenger = new Messenger(
      peerManager,
      validator?.publicKey,
      () => this.limits,
      (...args) => router.publish(...args),
      log,
    )
    const router: GossipRouter = new GossipRouter(host, verifier.chain.genesisHash, [...privatePeers], {
      onBundle: (...args) => messenger.onBundle(...args),
      onOffence,
    })
    this.messenger = messenger
    this.router = router
    this.laneListener = { onFrame: (...args) => messenger.onFrame(...args), onOffence }

    const link = signedBytes(verifier.chain.genesisHash, { type: 'link', peerId })
    const keyProof = validator
      ? { publicKey: validator.publicKey, signature: toHex(validator.sign(link)) }
      : null
    const handshake = new Handshake(verifier, keyProof, peerManager, {
      offer: () => this.discovery?.offerReferrals() ?? [],
      take: (addresses, from) => this.discovery?.takeReferrals(addresses, from),
    })
    const connector = new Connector({
      host,
      gate,
      handshake,
      router,
      housekeeping,
      log,
      onReady: (...args) => this.onReady(...args),
    })
    const missesValidators = (): boolean => this.missesValidators()
    this.connector = connector
    this.dialler = new Dialler({
      host,
      book,
      peerManager,
      gate,
      connector,
      missesValidators,
      housekeeping,
      log,
    })
  }

  async start(): Promise<void> {
    const { host, book, peerManager, housekeeping, options } = this
    host.libp2p.use((stream, connection, next) => {
      if (stream.direction === 'inbound')
        peerManager.get(connection.remotePeer.toString())?.spend(STREAM_UNITS)
      next(stream, connection)
    })
    await this.router.start()
    await this.connector.start()

    if (discovers(options)) {
      const { Discovery } = await import('./discovery/discovery.js')
      const { addressStore, log, verifier } = options
      const { genesisHash } = verifier.chain
      this.discovery = new Discovery({
        host,
        genesisHash,
        book,
        peerManager,
        addressStore,
        housekeeping,
        log,
        onNewPeer: () => this.dialler.wake(),
      })
      await this.discovery.start()
    }

    for (const address of options.listen) await host.listen(address)
    this.timers = [
      housekeeping.every(CHECK_INTERVAL_MS, "check the peers' connections", () => this.check()),
      housekeeping.every(LIMITS.keepAliveMs, 'send keep-alives', () => this.messenger.announceNeighbours()),
      housekeeping.every(SWEEP_INTERVAL_MS, 'forget departed peers', () => this.sweepPeerStore()),
    ]
    this.dialler.wake()
  }

  stop(): Promise<void> {
    this.stopping ??= this.shutDown()
    return this.stopping
  }

  broadcast(message: Broadcast, except?: PeerId): string | undefined {
    return this.messenger.broadcast(message, except)
  }

  send(peers: readonly PeerId[], message: Message): void {
    this.messenger.send(peers, message)
  }

  request<T extends Request>(peer: PeerId, request: T): Promise<Extract<Response, { type: T['type'] }>> {
    const response = this.messenger.requests.request(this.peerManager.get(peer), request)
    return response as Promise<Extract<Response, { type: T['type'] }>>
  }

  peers(): readonly Peer[] {
    return this.peerManager.ready.map(({ peer }) => peer)
  }

  penalize(peer: PeerId, reason: string): void {
    this.peerManager.penalize(peer, reason)
  }

  setNeeds(needs: NetworkNeeds): void {
    const { peerManager } = this
    const { validatorKeys: before } = peerManager.membership.needs
    peerManager.membership.needs = needs
    // A stream's limit is fixed when it opens.
    const hasGrown = needs.blockBytesMax > this.blockBytesMax
    if (hasGrown) {
      this.blockBytesMax = needs.blockBytesMax
      this.limits = laneLimitsOf(this.options.verifier.chain, needs.blockBytesMax)
    }
    for (const session of peerManager.all()) {
      session.validatorNumber = peerManager.membership.numberOf(session.peer.key)
      if (hasGrown) session.close('blocks may now be larger than its streams allow')
      else if (needs.hasChangedEpoch && !supports(session.peer, 'epochs'))
        session.close('its version knows no epochs')
    }
    if (before.size === needs.validatorKeys.size && [...before].every((key) => needs.validatorKeys.has(key)))
      return
    this.messenger.announceNeighbours()
    this.dialler.wake()
  }

  addresses(): readonly string[] {
    return this.host.addresses().map((address) => `${address}/p2p/${this.peerId}`)
  }

  setHandler(handler: TransportHandler | undefined): void {
    this.messenger.setHandler(handler)
  }

  stats(): NetworkStats {
    const { peerManager } = this
    const peers = peerManager.ready.map((session) => peerManager.statsOf(session))
    return { ...this.host.sockets.traffic(), peers, refused: peerManager.recentRefusals() }
  }

  private onReady(session: Session, lanes: Readonly<Record<Lane, Stream>>): void {
    if (this.stopping !== undefined) {
      session.close('the node is stopping')
      return
    }
    session.open(lanes, this.limits, this.host.sockets.of(session.connection), this.laneListener)
    this.peerManager.markReady(session)
    if (this.peerManager.isTrusted(session.id)) this.gate.exempt(session.ip)

    // Strangers come and go as they please, and must not fill the log.
    const level = session.isReserved ? 'info' : 'debug'
    const { id: peer, address, validator } = this.peerManager.statsOf(session)
    this.options.log[level]({ peer, validator, address }, 'peer connected')
    session.onClose(() => {
      if (this.stopping !== undefined) return
      this.options.log[level]({ peer, validator, reason: session.closeReason }, 'peer disconnected')
      this.messenger.announceNeighbours()
      this.dialler.onDisconnect(peer)
    })

    this.messenger.announceNeighbours()
    this.messenger.notifyConnect(session)
    this.housekeeping.run('ask a peer where it listens', () => this.discovery?.identify(session))
  }

  private missesValidators(): boolean {
    const { validatorKeys } = this.peerManager.membership.needs
    const ownKey = this.options.validator?.publicKey
    if (ownKey === undefined || !validatorKeys.has(ownKey)) return false
    const connected = new Set([ownKey, ...this.peerManager.all().map(({ peer }) => peer.key)])
    return [...validatorKeys].some((key) => !connected.has(key))
  }

  private check(): void {
    for (const session of this.peerManager.ready) session.check()
    this.router.checkPeers()
  }

  /** libp2p keeps a record of every identity that ever connected, and identities cost nothing to make. */
  private async sweepPeerStore(): Promise<void> {
    const { libp2p } = this.host
    for (const { id } of await libp2p.peerStore.all()) {
      if (libp2p.getConnections(id).length === 0) await libp2p.peerStore.delete(id)
    }
  }

  private async shutDown(): Promise<void> {
    for (const timer of this.timers) clearInterval(timer)
    this.dialler.stop()
    this.messenger.stop()
    await this.discovery?.stop()

    for (const connection of this.host.libp2p.getConnections()) disconnect(connection)
    await this.host.stop()
    await this.router.stop()
    this.messenger.stop()
  }
}
