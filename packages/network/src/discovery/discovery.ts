/** Learns where peers listen, asks them for more, and remembers them between runs. */
import type { Hash, Log } from '@flexbft/core'
import type { Connection } from '@libp2p/interface'
import type { Host } from '../host/host.js'
import type { Housekeeping } from '../housekeeping.js'
import { scopeMinFor } from '../ip.js'
import { LIMITS } from '../limits.js'
import type { AddressStore } from '../network.js'
import { ipOf } from '../peers/gate.js'
import type { PeerManager } from '../peers/peer-manager.js'
import type { Session } from '../peers/session.js'
import { lineOf } from '../throttled-log.js'
import { dhtProtocol, REFERRALS_MAX } from '../wire/formats.js'
import { type AddressBook, Trust, targetOf } from './address-book.js'
import { Dht } from './dht.js'

/** Look-ups come quickly after a new peer, and then ever more slowly. */
const LOOKUP_DELAY_MS_MIN = 250
const LOOKUP_DELAY_MS_MAX = 30_000
const SAVE_DELAY_MS = 2000

export interface DiscoveryParts {
  readonly host: Host
  readonly genesisHash: Hash
  readonly book: AddressBook
  readonly peerManager: PeerManager
  readonly addressStore: AddressStore | undefined
  readonly housekeeping: Housekeeping
  readonly log: Log
  readonly onNewPeer: () => void
}

export class Discovery {
  private readonly dht: Dht
  private lookupDelayMs = LOOKUP_DELAY_MS_MIN
  private lookupTimer: NodeJS.Timeout | undefined
  private saveTimer: NodeJS.Timeout | undefined
  private saving = Promise.resolve()
  private saved = ''
  private stopped = false

  constructor(private readonly parts: DiscoveryParts) {
    this.dht = new Dht(parts.host, dhtProtocol(parts.genesisHash))
  }

  async start(): Promise<void> {
    const { book, peerManager, addressStore, log } = this.parts
    try {
      const addresses = (await addressStore?.load()) ?? []
      this.saved = addresses.join()
      for (const address of addresses.slice(0, LIMITS.savedAddressesMax)) book.add(address, Trust.dialled)
    } catch (error) {
      log.warn({ reason: lineOf(error) }, 'could not read the remembered peers; starting without them')
    }
    await this.dht.start((peer) => peerManager.get(peer))
  }

  async stop(): Promise<void> {
    this.stopped = true
    clearTimeout(this.lookupTimer)
    await Promise.all([this.save(), this.dht.stop()])
  }

  /** A private peer is not even asked where it listens. */
  async identify(session: Session): Promise<void> {
    const { host, book, peerManager, housekeeping } = this.parts
    if (peerManager.policy.privatePeers.has(session.id)) return

    const answer = await host.libp2p.services.identify.identify(session.connection).catch(() => undefined)
    if (this.stopped || !session.isReady || !answer?.protocols.includes(this.dht.protocol)) return

    const scopeMin = scopeMinFor(session.ip)
    const addresses = answer.listenAddrs
      .map((address) => `${address}/p2p/${session.id}`)
      .filter((address) => targetOf(address, scopeMin) !== undefined)
      // The address that it is talking from is the likeliest to work.
      .sort((a, b) => Number(b.includes(`/${session.ip}/`)) - Number(a.includes(`/${session.ip}/`)))
      .slice(0, LIMITS.addressesPerPeerMax)
    for (const address of addresses) book.learn(address, session.id, session.ip)

    const contact = book.get(session.id)
    if (contact !== undefined) contact.isValidator = session.peer.key !== undefined
    this.dht.add(session, addresses)
    this.saveTimer ??= housekeeping.after(SAVE_DELAY_MS, 'save the remembered peers', () => this.save())

    // Callers cannot make us look again and again, unless we have hardly anyone else.
    if (session.connection.direction === 'outbound' || peerManager.ready.length <= 2) {
      this.scheduleLookup(LOOKUP_DELAY_MS_MIN)
    }
  }

  /** For a caller that there is no room for. */
  offerReferrals(): string[] {
    const addresses = this.dht.publicAddresses()
    const start = Math.floor(Math.random() * addresses.length)
    return [...addresses.slice(start), ...addresses.slice(0, start)].slice(0, REFERRALS_MAX)
  }

  takeReferrals(addresses: readonly string[], { remotePeer, remoteAddr }: Connection): void {
    for (const address of addresses) this.parts.book.learn(address, remotePeer.toString(), ipOf(remoteAddr))
  }

  private scheduleLookup(delayMs: number): void {
    if (this.stopped || (this.lookupTimer !== undefined && this.lookupDelayMs <= delayMs)) return
    clearTimeout(this.lookupTimer)
    this.lookupDelayMs = delayMs
    this.lookupTimer = this.parts.housekeeping.after(delayMs, 'search for peers', () => this.lookUp())
  }

  private async lookUp(): Promise<void> {
    const { book, log, onNewPeer } = this.parts
    try {
      await this.dht.lookUp((address, from) => {
        if (book.learn(address, from.id, from.ip)) queueMicrotask(onNewPeer)
      })
    } catch (error) {
      log.debug({ reason: lineOf(error) }, 'a search for peers failed')
    }
    clearTimeout(this.lookupTimer)
    this.lookupTimer = undefined
    this.scheduleLookup(Math.min(LOOKUP_DELAY_MS_MAX, 3 * this.lookupDelayMs))
  }

  private save(): Promise<void> {
    const { book, addressStore, log } = this.parts
    clearTimeout(this.saveTimer)
    this.saveTimer = undefined

    this.saving = this.saving.then(async () => {
      const addresses = book.toSave()
      if (addresses.join() === this.saved) return
      try {
        await addressStore?.save(addresses)
        this.saved = addresses.join()
      } catch (error) {
        log.warn({ reason: lineOf(error) }, 'could not save the remembered peers')
      }
    })
    return this.saving
  }
}
