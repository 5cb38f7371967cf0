/** The only part that dials: configured peers always, others while the node wants more. */
import { lookup } from 'node:dns/promises'
import { isIP, isIPv6 } from 'node:net'
import type { Log, PeerId } from '@flexbft/core'
import { multiaddr } from '@multiformats/multiaddr'
import type { Host } from '../host/host.js'
import type { Housekeeping } from '../housekeeping.js'
import { scopeOf } from '../ip.js'
import { LIMITS } from '../limits.js'
import type { Connector } from '../peers/connector.js'
import type { Gate } from '../peers/gate.js'
import type { PeerManager } from '../peers/peer-manager.js'
import { lineOf, ThrottledLog } from '../throttled-log.js'
import { type AddressBook, type Contact, type DialTarget, Trust } from './address-book.js'

const SLEEP_MS_MAX = 1000
const DIALS_AT_ONCE_MAX = 8
const IPS_PER_NAME_MAX = 4
const UNVERIFIED_FAILURES_MAX = 3
/** Nodes that start together find each other's ports closed for a moment, which is not worth a warning. */
const QUIET_FAILURES = 10
const LONG_GONE_FAILURES = 60

export interface DiallerParts {
  readonly host: Host
  readonly book: AddressBook
  readonly peerManager: PeerManager
  readonly gate: Gate
  readonly connector: Connector
  /** Whether this is a validator that is not connected to every other. */
  readonly missesValidators: () => boolean
  readonly housekeeping: Housekeeping
  readonly log: Log
}

export class Dialler {
  private readonly dialling = new Set<PeerId>()
  private readonly log: ThrottledLog
  private timer: NodeJS.Timeout | undefined
  private stopped = false

  constructor(private readonly parts: DiallerParts) {
    this.log = new ThrottledLog(parts.log)
  }

  /** Dials whoever is due, and sleeps until the next one is. Call it when peers or addresses change. */
  wake(): void {
    clearTimeout(this.timer)
    if (this.stopped) return
    const { housekeeping } = this.parts
    let delayMs = SLEEP_MS_MAX
    housekeeping.run('dial peers', () => {
      delayMs = this.dialDue()
    })
    this.timer = housekeeping.after(delayMs, 'dial peers', () => this.wake())
  }

  /** A short, random wait keeps the two ends of a broken connection from dialling at the same moment. */
  onDisconnect(peer: PeerId): void {
    const contact = this.parts.book.get(peer)
    if (contact !== undefined) {
      contact.failures = 0
      contact.nextDialMs = performance.now() + 20 + Math.random() * 200
    }
    this.wake()
  }

  stop(): void {
    this.stopped = true
    clearTimeout(this.timer)
  }

  /** Returns the time until the next dial is due. */
  private dialDue(): number {
    const { book, peerManager, housekeeping } = this.parts
    const nowMs = performance.now()
    let nextMs = nowMs + SLEEP_MS_MAX

    const absent = book.all().filter(({ id }) => peerManager.get(id) === undefined && !this.dialling.has(id))
    for (const contact of absent.sort((a, b) => b.trust - a.trust || a.failures - b.failures)) {
      if (contact.nextDialMs > nowMs) nextMs = Math.min(nextMs, contact.nextDialMs)
      else if (!peerManager.isBanned(contact.id) && this.wants(contact))
        housekeeping.run('dial a peer', () => this.dial(contact))
    }
    return Math.max(10, nextMs - nowMs)
  }

  private wants(contact: Contact): boolean {
    if (contact.trust === Trust.configured) return true
    const { peerManager, missesValidators } = this.parts
    const underway = [...this.dialling].filter((id) => !peerManager.policy.configured.has(id)).length
    if (underway >= DIALS_AT_ONCE_MAX) return false

    const { peersMax } = peerManager.policy
    const found = peerManager.all().filter(({ id }) => !peerManager.isTrusted(id))
    const hasRoom = found.filter(({ isReserved }) => !isReserved).length < peersMax
    // Only a handshake tells whether a peer is a validator.
    if (missesValidators() && (contact.isValidator || (hasRoom && contact.trust === Trust.unverified)))
      return true

    const outbound = found.filter(({ connection }) => connection.direction === 'outbound')
    return hasRoom && outbound.length + underway < LIMITS.outboundTarget
  }

  private async dial(contact: Contact): Promise<void> {
    const startedAt = Date.now()
    this.dialling.add(contact.id)
    const fault = await this.tryTargets(contact)
    this.dialling.delete(contact.id)
    if (this.stopped) return

    if (fault === undefined || this.parts.peerManager.get(contact.id) !== undefined) contact.failures = 0
    else
      this.backOff(contact, fault, (this.parts.peerManager.refusalOf(contact.id)?.timeMs ?? 0) >= startedAt)
    this.wake()
  }

  /** Returns why the peer could not be connected, if it could not. */
  private async tryTargets(contact: Contact): Promise<string | undefined> {
    const { host, book, gate, connector } = this.parts
    const timeoutMs = Math.min(LIMITS.dialTimeoutMs * 2 ** contact.failures, LIMITS.dialTimeoutMsMax)
    let fault = 'its name has no usable address'

    for (const target of [...contact.targets]) {
      const ips = await resolve(target).catch((error: unknown) => {
        fault = lineOf(error)
        return []
      })
      for (const ip of ips) {
        if (this.stopped) return 'the node is stopping'
        if (contact.trust === Trust.configured) gate.exempt(ip)
        try {
          const address = multiaddr(
            `/${isIPv6(ip) ? 'ip6' : 'ip4'}/${ip}/tcp/${target.address.port}/p2p/${contact.id}`,
          )
          const connection = await host.libp2p.dial(address, {
            signal: AbortSignal.timeout(timeoutMs),
          })
          if (!(await connector.outcomeOf(connection))) return 'the handshake did not complete'
          if (connection.direction === 'outbound') book.confirm(contact, target)
          return undefined
        } catch (error) {
          fault = explain(error)
        }
      }
    }
    return fault
  }

  private backOff(contact: Contact, fault: string, refused: boolean): void {
    const { id, trust, targets } = contact
    const failures = ++contact.failures
    if (trust === Trust.unverified && failures >= UNVERIFIED_FAILURES_MAX) this.parts.book.forget(id)

    const fromOperator = trust >= Trust.bootstrap
    const eager = trust === Trust.configured || contact.isValidator
    const longGone = !fromOperator && failures > LONG_GONE_FAILURES
    const capMs = longGone ? 60_000 : eager ? 800 : 5000
    const delayMs = refused
      ? trust === Trust.configured
        ? 3000
        : 15_000
      : Math.min(capMs, 50 * 2 ** failures)
    contact.nextDialMs = performance.now() + delayMs * (0.75 + Math.random() / 2)

    if (fromOperator && !refused && failures >= QUIET_FAILURES) {
      this.log.write('warn', id, { address: targets[0]?.text }, `cannot reach a peer: ${fault}`)
    }
  }
}

/** Through the system's resolver, and anew for every dial. */
async function resolve({ address, scopeMin }: DialTarget): Promise<string[]> {
  if (isIP(address.host) !== 0) return [address.host]
  const family = address.family === 'dns4' ? 4 : address.family === 'dns6' ? 6 : 0
  const answers = await lookup(address.host, { all: true, family })
  return answers
    .map((answer) => answer.address)
    .filter((ip) => scopeOf(ip) >= scopeMin)
    .slice(0, IPS_PER_NAME_MAX)
}

function explain(error: unknown): string {
  const line = lineOf(error)
  return /does not match expected|Expected remote peer/.test(line)
    ? 'the node at that address has another peer id; correct the part after /p2p/'
    : line
}
