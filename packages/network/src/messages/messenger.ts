/** Carries the engine's messages to and from the peers that are ready. */
import {
  type Broadcast,
  broadcastCodec,
  DecodeError,
  decode,
  encode,
  type Log,
  type Message,
  messageCodec,
  needsEpochs,
  type PeerId,
  supports,
  type TransportHandler,
  type Verdict,
} from '@flexbft/core'
import { type Lane, type LaneLimits, LIMITS } from '../limits.js'
import type { PeerManager } from '../peers/peer-manager.js'
import type { Session } from '../peers/session.js'
import { ThrottledLog } from '../throttled-log.js'
import { isBroadcast, type Neighbours, serviceCodec, TOPIC_OF, type Topic } from '../wire/formats.js'
import { Bundler } from './bundler.js'
import type { Forwarding } from './gossip-router.js'
import { HandledProposals } from './handled-proposals.js'
import { Requests } from './requests.js'
import { type Neighbour, NO_NEIGHBOURS, neighboursOf, topologyOf } from './topology.js'

/** Gossipsub remembers each bundle for a while, so one costs more than its bytes. */
const BUNDLE_UNITS = 10

export class Messenger {
  readonly requests: Requests
  private readonly bundler: Bundler
  private readonly log: ThrottledLog
  private handler: TransportHandler | undefined
  private readonly proposals = new HandledProposals()

  constructor(
    private readonly peerManager: PeerManager,
    private readonly ownKey: string | undefined,
    private readonly limits: () => Readonly<Record<Lane, LaneLimits>>,
    publish: (topic: Topic, bundle: Uint8Array) => Promise<void>,
    log: Log,
  ) {
    this.log = new ThrottledLog(log)
    this.requests = new Requests(peerManager, () => limits().service.frameBytesMax, this.log)
    this.bundler = new Bundler((topic, bundle) => {
      publish(topic, bundle).catch((err: unknown) =>
        this.log.write('warn', 'publish', { err }, 'gossip failed'),
      )
    })
  }

  setHandler(handler: TransportHandler | undefined): void {
    this.handler = handler
    this.proposals.clear()
    this.bundler.reset()
    for (const session of this.peerManager.ready) this.notifyConnect(session)
  }

  notifyConnect({ peer }: Session): void {
    try {
      this.handler?.onConnect(peer)
    } catch (err) {
      this.log.write('error', 'connect', { err }, 'failed to greet a peer')
    }
  }

  broadcast(message: Broadcast, except?: PeerId): string | undefined {
    const { ready } = this.peerManager
    if (ready.length === 0) return undefined
    // Gossip would bring it to the older peers too, so the others all get a direct copy instead.
    const isNew = this.isNewToSome(message)
    const validators = ready.filter(
      ({ id, peer, isValidator }) => id !== except && (isNew ? supports(peer, 'epochs') : isValidator),
    )
    const frame = encode(broadcastCodec, message)
    if (!this.fits('control', message, frame))
      return validators.length > 0 ? `a ${message.type} of ${frame.length} bytes is too large` : undefined

    if (message.type === 'proposal') this.proposals.add(message, frame)

    let failure: string | undefined
    for (const session of validators) {
      if (!this.queue(session, 'control', frame) && session.isValidator)
        failure ??= `the backlog to validator ${session.peer.validator ?? session.peer.key} is full`
    }
    if (!isNew) this.bundler.add(TOPIC_OF[message.type], frame)
    return failure
  }

  send(peers: readonly PeerId[], message: Message): void {
    if (peers.length === 0) return
    const lane = isBroadcast(message) ? 'control' : 'bulk'
    const frame = encode(messageCodec, message)

    if (message.type === 'txs' && message.txs.length > 1 && frame.length > this.limits().bulk.frameBytesMax) {
      const half = message.txs.length >> 1
      this.send(peers, { ...message, txs: message.txs.slice(0, half) })
      this.send(peers, { ...message, txs: message.txs.slice(half) })
    } else if (this.fits(lane, message, frame)) {
      for (const peer of peers) {
        const session = this.peerManager.get(peer)
        if (session?.isReady && (supports(session.peer, 'epochs') || !needsEpochs(message)))
          this.queue(session, lane, frame)
      }
    }
  }

  onFrame(session: Session, lane: Lane, frame: Uint8Array): void {
    try {
      if (lane === 'service') this.onServiceFrame(session, frame)
      else this.onDirectFrame(session, frame)
    } catch (error) {
      this.onFault(session, error)
    }
  }

  onBundle(topic: Topic, bundle: Uint8Array, from: PeerId): Forwarding {
    const session = this.peerManager.get(from)
    if (!session?.isReady || this.handler === undefined || !session.spend(BUNDLE_UNITS)) return undefined
    try {
      const judge = (message: Broadcast): Verdict => {
        const verdict = session.spend(1) ? this.judge(message, from) : 'ignore'
        return verdict === 'accept' && this.isNewToSome(message) ? 'ignore' : verdict
      }
      const result = this.bundler.receive(topic, bundle, neighbourOf(session), judge)
      if (result.type === 'offence') this.peerManager.penalize(from, result.reason)
      return result.type === 'forward' ? result : undefined
    } catch (error) {
      this.onFault(session, error)
      return undefined
    }
  }

  /** Tells each peer that we are alive and, between validators, whom we reach. */
  announceNeighbours(): void {
    const { ready, policy } = this.peerManager
    // Which validator stands behind a sentry is nobody's business.
    const shown = ready.map(({ id, validatorNumber }) => ({
      id,
      validator: policy.privatePeers.has(id) ? undefined : validatorNumber,
    }))
    const frameOf = (neighbours: Neighbours): Uint8Array =>
      encode(serviceCodec, { type: 'neighbours', ...neighbours })
    const full = frameOf(neighboursOf(shown))
    const blank = frameOf(NO_NEIGHBOURS)

    for (const session of ready) {
      session.send('service', this.ownNumber !== undefined && session.isValidator ? full : blank)
    }
    this.updateTopology()
  }

  stop(): void {
    this.setHandler(undefined)
  }

  /**
   * A validator whose control backlog is full is disconnected. Otherwise one that does not read would make every
   * later relay fail, and an honest one would miss frames without the repair that follows a new connection.
   */
  private queue(session: Session, lane: Lane, frame: Uint8Array): boolean {
    if (session.send(lane, frame)) return true
    if (lane === 'control' && session.isValidator) session.close('its control backlog is full')
    return false
  }

  private get ownNumber(): number | undefined {
    return this.peerManager.membership.numberOf(this.ownKey)
  }

  /** Whether some peer's version would count it as an offence. Such peers are let in only until the first change. */
  private isNewToSome(message: Broadcast): boolean {
    return needsEpochs(message) && this.peerManager.ready.some(({ peer }) => !supports(peer, 'epochs'))
  }

  private updateTopology(): void {
    const { ready, policy } = this.peerManager
    this.bundler.setTopology(topologyOf(this.ownNumber, ready.map(neighbourOf), policy.privatePeers))
  }

  private onDirectFrame(session: Session, frame: Uint8Array): void {
    if (this.proposals.has(frame)) return

    const message = decode(messageCodec, frame)
    const verdict = this.judge(message, session.id)
    if (verdict === 'reject') this.peerManager.penalize(session.id, `an invalid ${message.type}`)
    if (verdict !== 'accept' || !isBroadcast(message)) return
    if (!this.isNewToSome(message)) this.bundler.noteDirect(message, frame)
    if (message.type === 'proposal') this.proposals.add(message, frame)
  }

  private onServiceFrame(session: Session, bytes: Uint8Array): void {
    const frame = decode(serviceCodec, bytes)
    if (frame.type === 'neighbours') {
      const changed = JSON.stringify(frame) !== JSON.stringify(session.neighbours)
      session.neighbours = frame
      if (changed) this.updateTopology()
    } else if (frame.type !== 'request') {
      this.requests.onAnswer(session, frame)
    } else if (bytes.length > LIMITS.requestBytesMax) {
      this.peerManager.penalize(session.id, `a request of ${bytes.length} bytes`)
    } else {
      void this.requests.serve(session, frame.id, frame.request, this.handler)
    }
  }

  /** A handler's failure is ours, and never the sender's. */
  private judge(message: Message, from: PeerId): Verdict {
    try {
      return this.handler?.onMessage(message, from) ?? 'ignore'
    } catch (err) {
      this.log.write(
        'error',
        `handle ${message.type}`,
        { err, peer: from },
        `failed to handle a ${message.type}`,
      )
      return 'ignore'
    }
  }

  private onFault(session: Session, err: unknown): void {
    if (err instanceof DecodeError)
      this.peerManager.penalize(session.id, `an undecodable message: ${err.message}`)
    else this.log.write('error', 'frame', { err, peer: session.id }, 'failed to handle a frame')
  }

  /** The peer would count a frame over the limit as an offence. */
  private fits(lane: Lane, { type }: Message, frame: Uint8Array): boolean {
    if (frame.length <= this.limits()[lane].frameBytesMax) return true
    this.log.write('error', `size ${type}`, { bytes: frame.length }, `a ${type} message is too large to send`)
    return false
  }
}

function neighbourOf({ id, validatorNumber, neighbours }: Session): Neighbour {
  return { peer: { id, validator: validatorNumber }, neighbours }
}
