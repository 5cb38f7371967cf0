/** The peers that this node could dial, and how far each is to be believed. */
import { isIP } from 'node:net'
import type { PeerId } from '@flexbft/core'
import { type Address, parseAddress } from '../address.js'
import { LIMITS } from '../limits.js'
import { Scope, scopeOf } from './scope.js'

/** `rumoured`: named by another peer. `met`: it called us. `reached`: we dialled it, now or in an earlier run. */
export const Standing = { rumoured: 0, met: 1, reached: 2, bootstrap: 3, configured: 4 } as const
export type Standing = (typeof Standing)[keyof typeof Standing]

export interface Route {
  /** The multiaddr, with its peer id. */
  readonly text: string
  readonly address: Address
  /** What a DNS name must resolve to. */
  readonly scopeMin: Scope
}

export interface Contact {
  readonly id: PeerId
  standing: Standing
  /** Best first. */
  routes: Route[]
  /** Who started the rumour. */
  readonly source: PeerId | undefined
  isValidator: boolean
  failures: number
  nextDialMs: number
}

export class AddressBook {
  private readonly contacts = new Map<PeerId, Contact>()

  /** `secret` peers are entered only from the configuration, and never leave the book. */
  constructor(
    private readonly ownId: PeerId,
    private readonly secret: ReadonlySet<PeerId>,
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

  /** Enters an address from the operator or from an earlier run. */
  enter(text: string, standing: Standing): void {
    this.add(routeOf(text, Scope.unusable), standing, undefined)
  }

  /** Enters an address that the peer at `sourceIp` gave, its own or another's. Returns whether the peer is new. */
  hear(text: string, source: PeerId, sourceIp: string): boolean {
    const route = routeOf(text, Math.max(Scope.machine, scopeOf(sourceIp)) as Scope)
    const id = route?.address.peerId
    if (id === undefined) return false

    const known = this.contacts.has(id)
    if (id === source) this.add(route, Standing.met, undefined)
    else if (known || this.rumourCountOf(source) < LIMITS.rumoursPerSourceMax) {
      this.add(route, Standing.rumoured, source)
    }
    return !known && this.contacts.has(id)
  }

  confirm(contact: Contact, route: Route): void {
    contact.standing = Math.max(contact.standing, Standing.reached) as Standing
    contact.routes = [route, ...contact.routes.filter((other) => other !== route)]
  }

  /** What to dial after a restart: the best address of each peer that we have talked to, the best peers first. */
  remembered(): string[] {
    return this.all()
      .filter(({ id, standing }) => standing > Standing.rumoured && !this.secret.has(id))
      .sort((a, b) => a.failures - b.failures || b.standing - a.standing)
      .flatMap(({ standing, routes }) =>
        // A name that was never dialled would come back without the limit on what it may resolve to.
        routes.filter(({ address }) => standing > Standing.met || isIP(address.host) !== 0).slice(0, 1),
      )
      .map(({ text }) => text)
      .slice(0, LIMITS.rememberedMax)
  }

  private add(route: Route | undefined, standing: Standing, source: PeerId | undefined): void {
    const id = route?.address.peerId
    if (route === undefined || id === undefined || id === this.ownId) return
    const fromOperator = standing >= Standing.bootstrap
    if (this.secret.has(id) && !fromOperator) return

    const contact = this.contacts.get(id)
    if (contact === undefined) {
      if (!fromOperator && !this.makeRoom(standing)) return
      this.contacts.set(id, {
        id,
        standing,
        routes: [route],
        source,
        isValidator: false,
        failures: 0,
        nextDialMs: 0,
      })
      return
    }

    // Nobody adds to the addresses of a configured peer: dead ones would slow its redial.
    const closed = contact.standing === Standing.configured && !fromOperator
    contact.standing = Math.max(contact.standing, standing) as Standing
    if (closed || contact.routes.some(({ text }) => text === route.text)) return
    if (!fromOperator && contact.routes.length >= LIMITS.addressesPerPeerMax) contact.routes.pop()
    contact.routes.push(route)
  }

  /** Gives up the oldest of the least believed, but never a better contact for a worse. */
  private makeRoom(standing: Standing): boolean {
    if (this.contacts.size < LIMITS.knownPeersMax) return true
    const weakest = this.all().reduce((least, other) => (other.standing < least.standing ? other : least))
    return weakest.standing <= standing && this.contacts.delete(weakest.id)
  }

  private rumourCountOf(source: PeerId): number {
    return this.all().filter((other) => other.source === source && other.standing === Standing.rumoured)
      .length
  }
}

export function routeOf(text: string, scopeMin: Scope): Route | undefined {
  const address = parseAddress(text, 'peer')
  if (typeof address === 'string') return undefined
  return isIP(address.host) !== 0 && scopeOf(address.host) < scopeMin
    ? undefined
    : { text, address, scopeMin }
}
