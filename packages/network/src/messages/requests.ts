/** Requests and their answers, matched by number on each peer's service lane. */
import { encode, type Request, type Response, TokenBucket, type TransportHandler } from '@flexbft/core'
import { LIMITS } from '../limits.js'
import type { PeerManager } from '../peers/peer-manager.js'
import type { Session } from '../peers/session.js'
import { lineOf, type ThrottledLog } from '../throttled-log.js'
import { type Denial, type ServiceFrame, serviceCodec } from '../wire/formats.js'

const RESPONSE_BYTES_PER_REQUEST = 256 * 1024
/** Of our own requests to one peer. */
const PENDING_MAX = 64

const DENIAL_REASONS: Readonly<Record<Denial, string>> = {
  busy: 'the peer is busy',
  unavailable: 'the peer is not serving requests now',
  failed: 'the peer could not answer',
}

interface PendingRequest {
  readonly type: Request['type']
  settle(result: Response | string): void
}

interface PeerRequests {
  readonly pending: Map<number, PendingRequest>
  readonly rate: TokenBucket
  nextId: number
  servingCount: number
}

export class Requests {
  private readonly byPeer = new WeakMap<Session, PeerRequests>()
  private sharedServingCount = 0

  constructor(
    private readonly peerManager: PeerManager,
    private readonly responseBytesMax: () => number,
    private readonly log: ThrottledLog,
  ) {}

  request(session: Session | undefined, request: Request): Promise<Response> {
    return new Promise((resolve, reject) => {
      const fail = (reason: string): void =>
        reject(new Error(`the ${request.type} request failed: ${reason}`))
      if (!session?.isReady) return fail('the peer is not connected')
      const requests = this.requestsOf(session)
      if (requests.pending.size >= PENDING_MAX) return fail(DENIAL_REASONS.busy)

      const id = requests.nextId++
      const frame = encode(serviceCodec, { type: 'request', id, request })
      if (frame.length > LIMITS.requestBytesMax) return fail('it is over the size limit')
      if (!session.send('service', frame)) return fail(DENIAL_REASONS.busy)

      const settle = (result: Response | string): void => {
        clearTimeout(timer)
        requests.pending.delete(id)
        if (typeof result === 'string') fail(result)
        else resolve(result)
      }
      const timer = setTimeout(settle, LIMITS.requestTimeoutMs, 'the peer did not answer in time')
      requests.pending.set(id, { type: request.type, settle })
    })
  }

  /** An answer that nobody waits for any more is merely late. */
  onAnswer(session: Session, frame: Extract<ServiceFrame, { type: 'response' | 'denial' }>): void {
    const requests = this.requestsOf(session)
    const pending = requests.pending.get(frame.id)
    if (frame.id >= requests.nextId) {
      this.peerManager.penalize(session.id, 'an answer to a request that was never made')
    } else if (frame.type === 'denial') {
      pending?.settle(DENIAL_REASONS[frame.denial])
    } else if (pending === undefined || pending.type === frame.response.type) {
      pending?.settle(frame.response)
    } else {
      pending.settle(`the peer answered with ${frame.response.type}`)
      this.peerManager.penalize(session.id, 'an answer of the wrong type')
    }
  }

  async serve(session: Session, id: number, request: Request, handler?: TransportHandler): Promise<void> {
    const requests = this.requestsOf(session)
    const deny = (denial: Denial): void => {
      session.send('service', encode(serviceCodec, { type: 'denial', id, denial }))
    }
    if (handler === undefined) return deny('unavailable')
    if (!this.hasRoom(session, requests) || !requests.rate.take(performance.now())) return deny('busy')

    const sharedCount = session.isReserved ? 0 : 1
    requests.servingCount++
    this.sharedServingCount += sharedCount
    try {
      const response = await withinTimeout(handler.onRequest(request, session.id))
      const frame = encode(serviceCodec, { type: 'response', id, response })
      if (frame.length > this.responseBytesMax())
        throw new RangeError(`${frame.length} bytes are too many to send`)
      requests.rate.charge(performance.now(), frame.length / RESPONSE_BYTES_PER_REQUEST)
      if (!session.send('service', frame)) deny('busy')
    } catch (error) {
      const fields = { peer: session.id, request: request.type, reason: lineOf(error) }
      this.log.write('warn', `serve ${request.type}`, fields, "could not answer a peer's request")
      deny('failed')
    } finally {
      requests.servingCount--
      this.sharedServingCount -= sharedCount
    }
  }

  private hasRoom(session: Session, requests: PeerRequests): boolean {
    if (requests.servingCount >= LIMITS.requestsAtOncePerPeerMax) return false
    if (session.backlogBytes('service') >= LIMITS.responseBacklogBytesMax) return false
    if (session.isReserved) return true

    let sharedBytes = 0
    for (const other of this.peerManager.ready)
      if (!other.isReserved) sharedBytes += other.backlogBytes('service')
    return (
      this.sharedServingCount < LIMITS.sharedRequestsAtOnceMax &&
      sharedBytes < LIMITS.sharedResponseBacklogBytesMax
    )
  }

  private requestsOf(session: Session): PeerRequests {
    const known = this.byPeer.get(session)
    if (known !== undefined) return known

    const rate = new TokenBucket(LIMITS.requestsPerSecond, LIMITS.requestsPerSecond)
    const requests: PeerRequests = { pending: new Map(), rate, nextId: 0, servingCount: 0 }
    this.byPeer.set(session, requests)
    session.onClose(() => {
      for (const pending of requests.pending.values()) pending.settle('the peer disconnected')
    })
    return requests
  }
}

/** A handler that was replaced may never answer, and must not keep its slot for ever. */
function withinTimeout(answer: Response | Promise<Response>): Promise<Response> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error('it took too long')), LIMITS.requestTimeoutMs).unref()
    Promise.resolve(answer)
      .then(resolve, reject)
      .finally(() => clearTimeout(timer))
  })
}
