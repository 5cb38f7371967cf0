/** Who is connected, who may join, and who was turned away. */
import { BoundedMap, type Feature, formatDuration, type Log, type PeerId } from '@flexbft/core'
import type { Connection } from '@libp2p/interface'
import { ipGroupOf } from '../ip.js'
import { LIMITS } from '../limits.js'
import type { PeerStats, Refusal, RefusalCause } from '../network.js'
import { lineOf, ThrottledLog } from '../throttled-log.js'
import type { Outcome } from '../wire/formats.js'
import { ipOf } from './gate.js'
import type { Membership } from './membership.js'
import { Reputation } from './reputation.js'
import { Session } from './session.js'

const REFUSALS_MAX = 64
const REFUSAL_KEPT_MS = 600_000

export interface Policy {
  readonly ownId: PeerId
  readonly configured: ReadonlySet<PeerId>
  readonly privatePeers: ReadonlySet<PeerId>
  readonly configuredPeersOnly: boolean
  readonly peersMax: number
}

export interface Rejection {
  readonly outcome: Exclude<Outcome, 'welcome'>
  readonly reason: string
}

export class PeerManager {
  /** Sessions that have all their streams. The array is replaced, never changed. */
  ready: readonly Session[] = []

  private readonly sessions = new Map<PeerId, Session>()
  private readonly reputation = new Reputation()
  private readonly refusals = new BoundedMap<PeerId, Refusal>(REFUSALS_MAX)
  private readonly log: ThrottledLog

  constructor(
    readonly policy: Policy,
    readonly membership: Membership,
    log: Log,
  ) {
    this.log = new ThrottledLog(log)
  }

  /** Also one that is still opening its streams. */
  get(peer: PeerId): Session | undefined {
    return this.sessions.get(peer)
  }

  all(): Session[] {
    return [...this.sessions.values()]
  }

  isTrusted(peer: PeerId): boolean {
    return this.policy.configured.has(peer) || this.policy.privatePeers.has(peer)
  }

  isBanned(peer: PeerId): boolean {
    return this.reputation.isBanned(peer)
  }

  /** What can be held against a peer before its signature is checked. */
  precheck(peer: PeerId): Rejection | undefined {
    if (this.isBanned(peer)) return { outcome: 'banned', reason: 'it is banned for invalid messages' }
    return this.policy.configuredPeersOnly && !this.isTrusted(peer)
      ? { outcome: 'full', reason: 'this node accepts only its configured peers' }
      : undefined
  }

  admit(
    connection: Connection,
    key: string | undefined,
    instanceId: string,
    features?: readonly Feature[],
  ): Session | Rejection {
    const id = connection.remotePeer.toString()
    const present = this.sessions.get(id)
    const rejection =
      present === undefined
        ? this.capacityRejection(connection, key)
        : this.duplicateRejection(present, connection, instanceId)
    if (rejection !== undefined) return rejection

    present?.close('it connected again')
    const session = new Session(connection, {
      key,
      validator: this.membership.genesisIndexOf(key),
      instanceId,
      features,
      isTrusted: this.isTrusted(id),
    })
    session.validatorNumber = this.membership.numberOf(key)
    this.sessions.set(id, session)
    session.onClose(() => {
      this.sessions.delete(id)
      this.ready = this.ready.filter((other) => other !== session)
    })
    return session
  }

  markReady(session: Session): void {
    this.ready = [...this.ready, session]
    this.refusals.delete(session.id)
  }

  penalize(peer: PeerId, cause: string): void {
    const reason = lineOf(cause)
    const banMs = this.isTrusted(peer) ? LIMITS.configuredBanMs : LIMITS.banMs
    if (this.isBanned(peer)) return
    if (!this.reputation.recordOffence(peer, banMs)) {
      this.log.write('warn', `offence ${peer}`, { peer, reason }, 'a peer sent something invalid')
      return
    }

    const session = this.sessions.get(peer)
    const explanation = `it is banned for ${formatDuration(banMs)} for invalid messages, the last being: ${reason}`
    this.noteRefusal(peer, session?.connection, 'us', 'banned', explanation)
    session?.close('it was banned')
  }

  noteRefusal(
    id: PeerId,
    connection: Connection | undefined,
    by: Refusal['by'],
    cause: RefusalCause,
    reason: string,
  ): void {
    const address = connection === undefined ? undefined : this.addressOf(connection)
    this.refusals.set(id, { id, address, by, cause, reason, timeMs: Date.now() })

    const level = cause === 'full' && by === 'us' ? 'info' : 'warn'
    const event = by === 'us' ? 'turned a peer away' : 'a peer turned this node away'
    this.log.write(level, `${cause} ${id}`, { peer: id, address, cause }, `${event}: ${reason}`)
  }

  refusalOf(peer: PeerId): Refusal | undefined {
    return this.refusals.get(peer)
  }

  recentRefusals(): Refusal[] {
    return [...this.refusals.values()].filter(({ timeMs }) => Date.now() - timeMs < REFUSAL_KEPT_MS)
  }

  statsOf({ id, peer, connection, clockOffsetMs }: Session): PeerStats {
    const { direction } = connection
    const score = this.reputation.scoreOf(id)
    return {
      id,
      address: this.addressOf(connection),
      key: peer.key,
      validator: peer.validator,
      features: peer.features,
      direction,
      clockOffsetMs,
      score,
    }
  }

  private addressOf({ remotePeer, remoteAddr }: Connection): string | undefined {
    return this.policy.privatePeers.has(remotePeer.toString()) ? undefined : remoteAddr.toString()
  }

  /** Both ends must come to the same choice between two connections. */
  private duplicateRejection(
    present: Session,
    connection: Connection,
    instanceId: string,
  ): Rejection | undefined {
    if (present.info.instanceId !== instanceId) {
      return {
        outcome: 'duplicate',
        reason: 'another running node has its identity; each needs its own network key',
      }
    }
    const crossed =
      present.connection.direction !== connection.direction &&
      performance.now() - present.admittedAtMs < LIMITS.setupTimeoutMs
    const dialledByLowerId = (connection.direction === 'outbound') === this.policy.ownId < present.id
    return crossed && !dialledByLowerId
      ? { outcome: 'crossed', reason: 'both ends dialled at once' }
      : undefined
  }

  private capacityRejection(connection: Connection, key: string | undefined): Rejection | undefined {
    if (this.isTrusted(connection.remotePeer.toString())) return undefined
    const full = (reason: string): Rejection => ({ outcome: 'full', reason })

    if (this.membership.numberOf(key) !== undefined) {
      const twins = this.all().filter(({ peer }) => peer.key === key)
      return twins.length < LIMITS.peersPerValidatorMax
        ? undefined
        : full(
            `${twins.length} peers already speak for validator ${this.membership.genesisIndexOf(key) ?? key}`,
          )
    }

    const { peersMax } = this.policy
    const ordinary = this.all().filter(({ isReserved }) => !isReserved)
    if (ordinary.length >= peersMax) return full(`this node has its ${peersMax} peers`)
    if (connection.direction === 'outbound') return undefined

    // Some slots stay free for peers of our own choosing, so that callers cannot surround the node.
    const inbound = ordinary.filter((session) => session.connection.direction === 'inbound')
    if (inbound.length >= peersMax - Math.floor(peersMax / 5))
      return full('this node has no slot left for callers')

    const group = ipGroupOf(ipOf(connection.remoteAddr))
    return inbound.filter(({ ip }) => ipGroupOf(ip) === group).length < LIMITS.peersPerIpMax
      ? undefined
      : full(`${LIMITS.peersPerIpMax} peers are already connected from its address`)
  }
}
