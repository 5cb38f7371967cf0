/** Requests and their answers, matched by number on each peer's service lane. */
import { encode, type Request, type Response, type TransportHandler } from '@flexbft/core'
import { LIMITS } from '../limits.js'
import type { Roster } from '../peers/roster.js'
import type { Session } from '../peers/session.js'
import { lineOf, type QuietLog } from '../quiet-log.js'
import { TokenBucket } from '../token-bucket.js'
import { type Denial, type ServiceFrame, serviceCodec } from '../wire/formats.js'

const RESPONSE_BYTES_PER_REQUEST = 256 * 1024
/** Of our own requests to one peer. */
const WAITING_MAX = 64

const DENIAL_REASONS: Readonly<Record<Denial, string>> = {
  busy: 'the peer is busy',
  unavailable: 'the peer is not serving requests now',
  failed: 'the peer could not answer',
}

interface Waiting {
  readonly type: Request['type']
  settle(result: Response | string): void
}

interface Account {
  readonly waiting: Map<number, Waiting>
  readonly rate: TokenBucket
  nextId: number
  servingCount: number
}

export class Requests {
  private readonly accounts = new WeakMap<Session, Account>()
  private sharedServingCount = 0

  constructor(
    private readonly roster: Roster,
    private readonly responseBytesMax: number,
    private readonly log: QuietLog,
  ) {}

  ask(session: Session | undefined, request: Request): Promise<Response> {
    return new Promise((resolve, reject) => {
      const fail = (reason: string): void =>
        reject(new Error(`the ${request.type} request failed: ${reason}`))
      if (!session?.isReady) return fail('the peer is not connected')
      const account = this.accountOf(session)
      if (account.waiting.size >= WAITING_MAX) return fail(DENIAL_REASONS.busy)

      const id = account.nextId++
      const frame = encode(serviceCodec, { type: 'request', id, request })
      if (frame.length > LIMITS.requestBytesMax) return fail('it is over the size limit')
      if (!session.send('service', frame)) return fail(DENIAL_REASONS.busy)

      const settle = (result: Response | string): void => {
        clearTimeout(timer)
        account.waiting.delete(id)
        if (typeof result === 'string') fail(result)
        else resolve(result)
      }
      const timer = setTimeout(settle, LIMITS.requestTimeoutMs, 'the peer did not answer in time')
      account.waiting.set(id, { type: request.type, settle })
    })
  }

  /** An answer that nobody waits for any more is merely late. */
  onAnswer(session: Session, frame: Extract<ServiceFrame, { type: 'response' | 'denial' }>): void {
    const account = this.accountOf(session)
    const waiting = account.waiting.get(frame.id)
    if (frame.id >= account.nextId) {
      this.roster.penalize(session.id, 'an answer to a request that was never made')
    } else if (frame.type === 'denial') {
      waiting?.settle(DENIAL_REASONS[frame.denial])
    } else if (waiting === undefined || waiting.type === frame.response.type) {
      waiting?.settle(frame.response)
    } else {
      waiting.settle(`the peer answered with ${frame.response.type}`)
      this.roster.penalize(session.id, 'an answer of the wrong type')
    }
  }

  async serve(session: Session, id: number, request: Request, handler?: TransportHandler): Promise<void> {
    const account = this.accountOf(session)
    const deny = (denial: Denial): void => {
      session.send('service', encode(serviceCodec, { type: 'denial', id, denial }))
    }
    if (handler === undefined) return deny('unavailable')
    if (!this.hasRoom(session, account) || !account.rate.take()) return deny('busy')

    const sharedCount = session.facts.reserved ? 0 : 1
    account.servingCount++
    this.sharedServingCount += sharedCount
    try {
      const response = await withinTimeout(handler.onRequest(request, session.id))
      const frame = encode(serviceCodec, { type: 'response', id, response })
      if (frame.length > this.responseBytesMax)
        throw new RangeError(`${frame.length} bytes are too many to send`)
      account.rate.charge(frame.length / RESPONSE_BYTES_PER_REQUEST)
      if (!session.send('service', frame)) deny('busy')
    } catch (error) {
      const fields = { peer: session.id, request: request.type, reason: lineOf(error) }
      this.log.write('warn', `serve ${request.type}`, fields, "could not answer a peer's request")
      deny('failed')
    } finally {
      account.servingCount--
      this.sharedServingCount -= sharedCount
    }
  }

  private hasRoom(session: Session, account: Account): boolean {
    if (account.servingCount >= LIMITS.requestsAtOncePerPeerMax) return false
    if (session.backlogBytes('service') >= LIMITS.responseBacklogBytesMax) return false
    if (session.facts.reserved) return true

    let sharedBytes = 0
    for (const other of this.roster.ready)
      if (!other.facts.reserved) sharedBytes += other.backlogBytes('service')
    return (
      this.sharedServingCount < LIMITS.sharedRequestsAtOnceMax &&
      sharedBytes < LIMITS.sharedResponseBacklogBytesMax
    )
  }

  private accountOf(session: Session): Account {
    const known = this.accounts.get(session)
    if (known !== undefined) return known

    const rate = new TokenBucket(LIMITS.requestsPerSecond, LIMITS.requestsPerSecond)
    const account: Account = { waiting: new Map(), rate, nextId: 0, servingCount: 0 }
    this.accounts.set(session, account)
    session.onClose(() => {
      for (const waiting of account.waiting.values()) waiting.settle('the peer disconnected')
    })
    return account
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
