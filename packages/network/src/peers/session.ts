/** An admitted peer on its one connection. Whatever breaks, the whole connection goes and is dialled anew. */
import {
  DecodeError,
  type Feature,
  type Peer,
  type PeerId,
  TokenBucket,
  type ValidatorIndex,
} from '@flexbft/core'
import type { Connection, Stream } from '@libp2p/interface'
import type { Corkable } from '../host/sockets.js'
import { LANES, type Lane, type LaneLimits, LIMITS } from '../limits.js'
import { NO_NEIGHBOURS } from '../messages/topology.js'
import { lineOf } from '../throttled-log.js'
import type { Neighbours } from '../wire/formats.js'
import { FrameReader } from '../wire/frames.js'
import { readFrames } from '../wire/piped-frames.js'
import { ipOf } from './gate.js'
import { Outbox } from './outbox.js'

export const CHECK_INTERVAL_MS = 1000
const CHECKS_MAX = LIMITS.silenceMs / CHECK_INTERVAL_MS
const UNIT_BYTES = 2048

export interface SessionInfo {
  readonly key: string | undefined
  /** In the genesis. */
  readonly validator: ValidatorIndex | undefined
  /** A configured peer or a private peer. */
  readonly isTrusted: boolean
  readonly instanceId: string
  readonly features: readonly Feature[] | undefined
}

export interface LaneListener {
  onFrame(session: Session, lane: Lane, frame: Uint8Array): void
  onOffence(session: Session, reason: string): void
}

export class Session {
  readonly id: PeerId
  readonly ip: string
  readonly peer: Peer
  readonly admittedAtMs = performance.now()
  neighbours: Neighbours = NO_NEIGHBOURS
  /** Set while its key is a validator's, in any epoch that is running. */
  validatorNumber: number | undefined
  /** Set once the session has ended. */
  closeReason: string | undefined

  private outbox: Outbox | undefined
  private readonly rateLimits = {
    ordinary: new TokenBucket(LIMITS.unitsPerSecond, LIMITS.unitsPerSecond * LIMITS.burstSeconds),
    reserved: new TokenBucket(
      LIMITS.reservedUnitsPerSecond,
      LIMITS.reservedUnitsPerSecond * LIMITS.burstSeconds,
    ),
  }
  private readonly closeListeners: (() => void)[] = []
  /** The peer's wall clock less this node's monotonic one, so that a step of this node's wall clock shows. */
  private clockBaseMs = Date.now() - performance.now()
  private silentChecks = 0
  private stuckChecks = 0

  constructor(
    readonly connection: Connection,
    readonly info: SessionInfo,
  ) {
    this.id = connection.remotePeer.toString()
    this.ip = ipOf(connection.remoteAddr)
    this.peer = { id: this.id, key: info.key, validator: info.validator, features: info.features }
    connection.addEventListener('close', () => this.close('the connection closed'))
  }

  /** How far the peer's clock is ahead, if it has kept time since the handshake. */
  get clockOffsetMs(): number {
    return Math.round(this.clockBaseMs + performance.now() - Date.now())
  }

  /** The peer's clock showed `wallMs` when this node's monotonic one showed `atMs`. */
  onClock(wallMs: number, atMs: number): void {
    this.clockBaseMs = wallMs - atMs
  }

  get isValidator(): boolean {
    return this.validatorNumber !== undefined
  }

  get isReserved(): boolean {
    return this.isValidator || this.info.isTrusted
  }

  get isReady(): boolean {
    return this.outbox !== undefined
  }

  /** Ends the session when this stream ends, in either direction. */
  dependOn(stream: Stream): void {
    const close = (): void => this.close('the connection closed')
    stream.addEventListener('close', close)
    stream.addEventListener('remoteCloseWrite', close)
    if (stream.status !== 'open' || stream.readableEnded) close()
  }

  open(
    streams: Readonly<Record<Lane, Stream>>,
    limits: Readonly<Record<Lane, LaneLimits>>,
    socket: Corkable | undefined,
    listener: LaneListener,
  ): void {
    this.outbox = new Outbox(streams, limits, socket, (error) => this.close(lineOf(error)))

    for (const lane of LANES) {
      const stream = streams[lane]
      const { frameBytesMax } = limits[lane]
      const onFrame = (frame: Uint8Array): void => {
        if (this.spend(1, frame.length)) listener.onFrame(this, lane, frame)
      }
      // A stream that breaks off is no offence.
      const onError = (error: unknown): void => {
        if (error instanceof DecodeError) listener.onOffence(this, lineOf(error))
        this.close(lineOf(error))
      }

      stream.addEventListener('message', () => {
        this.silentChecks = 0
      })
      if (lane === 'service') readPiped(stream, frameBytesMax, onFrame).catch(onError)
      else readAtOnce(stream, new FrameReader(frameBytesMax, onFrame), onError)
    }
  }

  /** Returns whether the frame was queued. */
  send(lane: Lane, frame: Uint8Array): boolean {
    return this.outbox?.push(lane, frame) ?? false
  }

  backlogBytes(lane: Lane): number {
    return this.outbox?.backlogBytes(lane) ?? 0
  }

  /** Counts what the peer sent. Returns whether to handle it. A flood ends the session but is no offence. */
  spend(units: number, byteCount = 0): boolean {
    const cost = units + byteCount / UNIT_BYTES
    const rateLimit = this.isReserved ? this.rateLimits.reserved : this.rateLimits.ordinary
    if (!rateLimit.take(performance.now(), cost)) this.close('it sent more than the rate limit')
    return this.closeReason === undefined
  }

  /** Counts calls rather than time, so that a pause of our own is not held against the peer. */
  check(): void {
    this.stuckChecks = this.outbox?.checkStuck() ? this.stuckChecks + 1 : 0
    if (++this.silentChecks > CHECKS_MAX) this.close('it went silent')
    else if (this.stuckChecks > CHECKS_MAX) this.close('it stopped reading')
  }

  onClose(listener: () => void): void {
    if (this.closeReason === undefined) this.closeListeners.push(listener)
    else listener()
  }

  close(reason: string): void {
    if (this.closeReason !== undefined) return
    this.closeReason = reason
    for (const listener of this.closeListeners.splice(0)) listener()
    this.outbox = undefined
    disconnect(this.connection)
  }
}

async function readPiped(
  stream: Stream,
  frameBytesMax: number,
  onFrame: (frame: Uint8Array) => void,
): Promise<void> {
  for await (const frame of readFrames(stream, frameBytesMax)) onFrame(frame)
}

function readAtOnce(stream: Stream, reader: FrameReader, onError: (error: unknown) => void): void {
  stream.addEventListener('message', ({ data }) => {
    try {
      for (const chunk of data instanceof Uint8Array ? [data] : data) reader.push(chunk)
    } catch (error) {
      onError(error)
    }
  })
}

export function disconnect(connection: Connection): void {
  // Yamux writes a farewell, and throws if the socket is gone; the second call then finds the muxer closed.
  for (let attempt = 0; attempt < 2; attempt++) {
    try {
      connection.abort(new Error('hung up'))
      return
    } catch {}
  }
}
