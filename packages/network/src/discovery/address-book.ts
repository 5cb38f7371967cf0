/** The peers that this node could dial, and how far each is to be believed. */
import { isIP } from 'node:net'
import type { PeerId } from '@flexbft/core'
import { type Address, parseAddress } from '../address.js'
import { Scope, scopeMinFor, scopeOf } from '../ip.js'
import { LIMITS } from '../limits.js'

/**
 * How far a peer's addresses are believed.
 * - `unverified`: another peer named it.
 * - `inbound`: it connected to us, and gave them itself.
 * - `dialled`: we have dialled it, in this run or an earlier one.
 * - `bootstrap`, `configured`: the operator gave them.
 */
export const Trust = { unverified: 0, inbound: 1, dialled: 2, bootstrap: 3, configured: 4 } as const
export type Trust = (typeof Trust)[keyof typeof Trust]

export interface DialTarget {
  /** The multiaddr, with its peer id. */
  readonly text: string
  readonly address: Address
  /** What a DNS name must resolve to. */
  readonly scopeMin: Scope
}

export interface Contact {
  readonly id: PeerId
  trust: Trust
  /** Best first. */
  targets: DialTarget[]
  /** The peer that named it, if another did. */
  readonly source: PeerId | undefined
  isValidator: boolean
  failures: number
  nextDialMs: number
}

export class AddressBook {
  private readonly contacts = new Map<PeerId, Contact>()

  /** `privatePeers` are added only from the configuration, and never leave the book. */
  constructor(
    private readonly ownId: PeerId,
    private readonly privatePeers: ReadonlySet<PeerId>,
  ) {}

  all(): Contact[] {
    return [...this.contacts.values()]
  }

  get(peer: PeerId): Contact | undefined {
    return this.contacts.get(peer)
  }

  forget(peer: PeerId): void {
    this.contacts.delete(peer)
  }

  /** Adds an address from the operator or from an earlier run. */
  add(text: string, trust: Trust): void {
    this.merge(targetOf(text, Scope.unusable), trust, undefined)
  }

  /** Adds an address that the peer at `sourceIp` gave, its own or another's. Returns whether the peer is new. */
  learn(text: string, source: PeerId, sourceIp: string): boolean {
    const target = targetOf(text, scopeMinFor(sourceIp))
    const id = target?.address.peerId
    if (id === undefined) return false

    const known = this.contacts.has(id)
    if (id === source) this.merge(target, Trust.inbound, undefined)
    else if (known || this.unverifiedCountOf(source) < LIMITS.unverifiedPerSourceMax) {
      this.merge(target, Trust.unverified, source)
    }
    return !known && this.contacts.has(id)
  }

  confirm(contact: Contact, target: DialTarget): void {
    if (contact.trust < Trust.dialled) contact.trust = Trust.dialled
    contact.targets = [target, ...contact.targets.filter((other) => other !== target)]
  }

  /** What to dial after a restart: the best address of each peer that we have talked to, the best peers first. */
  toSave(): string[] {
    return this.all()
      .filter(({ id, trust }) => trust > Trust.unverified && !this.privatePeers.has(id))
      .sort((a, b) => a.failures - b.failures || b.trust - a.trust)
      .flatMap(({ trust, targets }) =>
        // A name that was never dialled would come back without the limit on what it may resolve to.
        targets.filter(({ address }) => trust > Trust.inbound || isIP(address.host) !== 0).slice(0, 1),
      )
      .map(({ text }) => text)
      .slice(0, LIMITS.savedAddressesMax)
  }

  private merge(target: DialTarget | undefined, trust: Trust, source: PeerId | undefined): void {
    const id = target?.address.peerId
    if (target === undefined || id === undefined || id === this.ownId) return
    const fromOperator = trust >= Trust.bootstrap
    if (this.privatePeers.has(id) && !fromOperator) return

    const contact = this.contacts.get(id)
    if (contact === undefined) {
      if (!fromOperator && !this.makeRoom(trust)) return
      this.contacts.set(id, {
        id,
        trust,
        targets: [target],
        source,
        isValidator: false,
        failures: 0,
        nextDialMs: 0,
      })
      return
    }

    // Nobody adds to the addresses of a configured peer: dead ones would slow its redial.
    const closed = contact.trust === Trust.configured && !fromOperator
    if (contact.trust < trust) contact.trust = trust
    if (closed || contact.targets.some(({ text }) => text === target.text)) return
    if (!fromOperator && contact.targets.length >= LIMITS.addressesPerPeerMax) contact.targets.pop()
    contact.targets.push(target)
  }

  /** Gives up the oldest of the least believed, but never a better contact for a worse. */
  private makeRoom(trust: Trust): boolean {
    if (this.contacts.size < LIMITS.knownPeersMax) return true
    const weakest = this.all().reduce((least, other) => (other.trust < least.trust ? other : least))
    return weakest.trust <= trust && this.contacts.delete(weakest.id)
  }

  private unverifiedCountOf(source: PeerId): number {
    return this.all().filter((other) => other.source === source && other.trust === Trust.unverified).length
  }
}

export function targetOf(text: string, scopeMin: Scope): DialTarget | undefined {
  const address = parseAddress(text, 'peer')
  if (typeof address === 'string') return undefined
  return isIP(address.host) !== 0 && scopeOf(address.host) < scopeMin
    ? undefined
    : { text, address, scopeMin }
}
