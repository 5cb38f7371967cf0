/** What waits to be written to one peer. */
import { required } from '@flexbft/core'
import type { Stream } from '@libp2p/interface'
import type { Corkable } from '../host/sockets.js'
import { LANES, type Lane, type LaneLimits } from '../limits.js'
import { PREFIX_BYTES, prefixOf } from '../wire/frames.js'

/** With yamux's header and the cipher's tag, this fills one noise frame. */
const PIECE_BYTES = 65_535 - 16 - 12

class LaneQueue {
  byteCount = 0
  /** Whether anything was written since the last look. */
  moved = false
  private parts: Uint8Array[] = []

  constructor(readonly stream: Stream) {}

  get canWrite(): boolean {
    return this.byteCount > 0 && !this.stream.writableNeedsDrain
  }

  push(frame: Uint8Array): void {
    this.parts.push(prefixOf(frame.length), frame)
    this.byteCount += PREFIX_BYTES + frame.length
  }

  writePiece(): void {
    const taken: Uint8Array[] = []
    let takenBytes = 0
    let wholeCount = 0
    for (const part of this.parts) {
      const room = PIECE_BYTES - takenBytes
      taken.push(part.length > room ? part.subarray(0, room) : part)
      takenBytes += Math.min(part.length, room)
      if (part.length > room) {
        this.parts[wholeCount] = part.subarray(room)
        break
      }
      wholeCount++
    }

    this.parts = this.parts.slice(wholeCount)
    this.byteCount -= takenBytes
    this.moved = true
    this.stream.send(
      taken.length === 1 ? required(taken[0], 'a part to write') : Buffer.concat(taken, takenBytes),
    )
  }
}

/**
 * The frames of one turn leave together, at its end. Large ones are fed to the connection a piece at a
 * time and only while it has room, so that a vote overtakes whatever part of a block has not left yet.
 */
export class Outbox {
  private readonly queues: Readonly<Record<Lane, LaneQueue>>
  private readonly inOrder: readonly LaneQueue[]
  private scheduled = false

  constructor(
    streams: Readonly<Record<Lane, Stream>>,
    private readonly limits: Readonly<Record<Lane, LaneLimits>>,
    private readonly socket: Corkable | undefined,
    private readonly onError: (error: unknown) => void,
  ) {
    this.queues = {
      control: new LaneQueue(streams.control),
      bulk: new LaneQueue(streams.bulk),
      service: new LaneQueue(streams.service),
    }
    this.inOrder = LANES.map((lane) => this.queues[lane])
    for (const { stream } of this.inOrder) stream.addEventListener('drain', () => this.schedule())
  }

  /** Drops the frame, and returns false, when the lane's backlog is full. `frame` must not change afterwards. */
  push(lane: Lane, frame: Uint8Array): boolean {
    const queue = this.queues[lane]
    if (queue.byteCount + frame.length > this.limits[lane].backlogBytesMax) return false
    queue.push(frame)
    this.schedule()
    return true
  }

  backlogBytes(lane: Lane): number {
    return this.queues[lane].byteCount
  }

  /** Whether some lane has frames waiting and has written nothing since the last call. */
  checkStuck(): boolean {
    const stuck = this.inOrder.some((queue) => queue.byteCount > 0 && !queue.moved)
    for (const queue of this.inOrder) queue.moved = false
    return stuck
  }

  private schedule(): void {
    if (this.scheduled) return
    this.scheduled = true
    // Unlike queueMicrotask, this makes no async resource.
    void Promise.resolve().then(() => this.flush())
  }

  private flush(): void {
    this.scheduled = false
    try {
      while (this.inOrder.some((queue) => queue.canWrite)) this.writeRound()
    } catch (error) {
      this.onError(error)
    }
  }

  private writeRound(): void {
    this.socket?.cork()
    try {
      for (const queue of this.inOrder) if (queue.canWrite) queue.writePiece()
    } finally {
      this.socket?.uncork()
    }
  }
}
