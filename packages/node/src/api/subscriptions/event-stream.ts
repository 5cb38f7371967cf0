import type { ServerResponse } from 'node:http'
import type { HeldBlock } from '@flexbft/core'
import { replies } from '@flexbft/replies'
import type { Caller } from '../admission/callers.js'
import { prunedBlock } from '../block-contents.js'
import { type ApiError, toApiError } from '../http/errors.js'
import { onResponseClosed } from '../http/response-closed.js'
import type { ApiSession } from '../session.js'
import { type Cursor, formatCursor, nextStep } from './cursor.js'
import type { RuleFeed } from './rule-feed.js'

export const KEEP_ALIVE_MS = 5000
/** A subscriber that has taken nothing for this long gives up its place. It can resume. */
export const STALLED_MS_MAX = 60_000
/** Tells a browser how many milliseconds to wait before it connects again. */
export const RETRY_LINE = 'retry: 1000\n'
/** One turn ends after this many steps or bytes, and other callers have theirs. */
const TURN_STEPS_MAX = 32
const TURN_BYTES_MAX = 64 * 1024

/** What each `commit` event carries. */
export interface EventOptions {
  readonly ids: boolean
  readonly outcomes: boolean
  readonly proof: boolean
  /** Blocks without a matching app event are left out. */
  readonly filter: replies.EventFilter | undefined
}

/** One subscriber. It reads from the store only while its socket has room, so a slow one holds one turn's bytes. */
export class EventStream {
  private stalledSinceMs: number | undefined
  private ended = false
  private readonly keepAlive: NodeJS.Timeout
  private readonly frameKind: string

  /** Takes over the caller's hold on `feed`. The response's head has been written. */
  constructor(
    private readonly session: ApiSession,
    private readonly caller: Caller,
    private readonly feed: RuleFeed,
    private readonly response: ServerResponse,
    private cursor: Cursor,
    private readonly options: EventOptions,
  ) {
    this.frameKind = JSON.stringify([options.proof && feed.name, feed.rule.checkpoint, options])
    this.keepAlive = session.housekeeping.every(KEEP_ALIVE_MS, 'keep a stream alive', () =>
      this.onKeepAlive(),
    )

    session.streams.add(this)
    session.streamQuota.add(caller)
    feed.listeners.add(this.onCommitted)
    onResponseClosed(response, () => this.detach())
    response.on('drain', () => {
      this.stalledSinceMs = undefined
      session.scheduler.add(this.turn)
    })

    this.write(`${RETRY_LINE}${this.idLine()}\n`)
    session.scheduler.add(this.turn)
  }

  end(error: ApiError): void {
    if (this.ended) return
    this.detach()
    if (this.stalledSinceMs === undefined) this.response.end(frameOf('error', error.reply))
    else this.response.req.socket.destroy()
  }

  private detach(): void {
    if (this.ended) return
    this.ended = true
    clearInterval(this.keepAlive)
    this.session.streams.delete(this)
    this.session.streamQuota.remove(this.caller)
    this.feed.listeners.delete(this.onCommitted)
    this.feed.release(this.caller)
  }

  private readonly onCommitted = (): void => {
    if (this.stalledSinceMs === undefined) this.session.scheduler.add(this.turn)
  }

  private readonly turn = (): void => {
    if (this.ended || this.stalledSinceMs !== undefined) return
    const frames: Buffer[] = []
    let failure: ApiError | undefined
    try {
      if (this.gather(frames)) this.session.scheduler.add(this.turn)
    } catch (error) {
      failure = toApiError(error)
      if (failure.code === 'internal') this.session.log.error({ err: error }, 'an event stream failed')
    }

    const [only] = frames
    if (only !== undefined) this.write(frames.length === 1 ? only : Buffer.concat(frames))
    if (failure !== undefined) this.end(failure)
  }

  /** Moves the cursor past what it adds to `frames`, and says whether there may be more. */
  private gather(frames: Buffer[]): boolean {
    const { engine } = this.session
    const committed = engine.committed(this.feed.rule)
    let bytes = 0

    for (let steps = 0; steps < TURN_STEPS_MAX && bytes < TURN_BYTES_MAX; steps++) {
      const step = nextStep(engine.blocks, this.feed.rule, committed, this.cursor)
      if (step === undefined) return false

      const isCommit = step.type === 'commit'
      const frame = isCommit
        ? this.commitFrame(step.block)
        : frameOf('revert', step.event, formatCursor(step.event))
      this.cursor = isCommit ? step.block : step.event
      if (frame.length > 0) frames.push(frame)

      // A block that the filter leaves out sends nothing, but took as long to read.
      bytes += Math.max(frame.length, isCommit && this.options.filter ? step.block.header.txCount * 64 : 0)
    }
    return true
  }

  private commitFrame(block: HeldBlock): Buffer {
    const key = block.hash + this.frameKind
    const known = this.session.frames.get(key)
    if (known !== undefined) return known

    const event = this.commitEvent(block)
    const frame = event === undefined ? Buffer.alloc(0) : frameOf('commit', event, formatCursor(block))
    this.session.frames.set(key, frame, { size: frame.length + key.length + 256 })
    return frame
  }

  private commitEvent(block: HeldBlock): replies.CommitEvent | undefined {
    const { contents, engine } = this.session
    const { ids, outcomes, proof, filter } = this.options
    const { height, parentHash, view, timeMs, txCount } = block.header
    const event: replies.CommitEvent = { height, hash: block.hash, parentHash, view, time: timeMs, txCount }
    event.checkpoint = this.feed.rule.checkpoint

    if (filter !== undefined) {
      event.events = replies.matchingEvents(contents.txIds(block), contents.outcomes(block), filter)
      if (event.events.length === 0) return undefined
    }
    if (ids || outcomes) event.txIds = contents.txIds(block)
    if (outcomes) event.outcomes = contents.outcomes(block)
    if (proof) {
      event.proof = engine.prove(this.feed.rule, block)
      if (event.proof === undefined) throw prunedBlock(engine.blocks, height)
    }
    return event
  }

  private onKeepAlive(): void {
    if (this.stalledSinceMs === undefined) this.write(`: keep-alive\n${this.idLine()}\n`)
    else if (performance.now() - this.stalledSinceMs > STALLED_MS_MAX) this.response.req.socket.destroy()
  }

  /** An id without data is no event, but moves the point from which a browser resumes. */
  private idLine(): string {
    const { height, hash } = this.cursor
    return hash === undefined ? '' : `id: ${formatCursor({ height, hash })}\n`
  }

  private write(chunk: string | Buffer): void {
    this.keepAlive.refresh()
    if (!this.response.write(chunk)) this.stalledSinceMs = performance.now()
  }
}

/** It has memory of its own. A slice of Node's shared pool would hold 8 KiB for as long as it is cached. */
export function frameOf(type: string, data: object, id?: string): Buffer {
  const idLine = id === undefined ? '' : `id: ${id}\n`
  const text = `${idLine}event: ${type}\ndata: ${JSON.stringify(data)}\n\n`
  return Buffer.alloc(Buffer.byteLength(text), text)
}
