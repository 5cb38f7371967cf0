/** Bounds the memory that slow callers hold, all together, in bodies half sent and in replies half read. */
import type { IncomingMessage } from 'node:http'
import type { FastifyReply, FastifyRequest } from 'fastify'
import { ApiError } from '../http/errors.js'
import { onResponseClosed } from '../http/response-closed.js'

declare module 'fastify' {
  interface FastifyContextConfig {
    /** Asked for each request, since a change of the chain's parameters may move it. */
    readonly bodyBytesMax?: (() => number) | undefined
  }
}

/** So little fits in the socket's own buffer. */
const SMALL_BYTES = 16 * 1024
/** A caller that reads none of a large reply for this long is cut off. */
export const UNREAD_MS_MAX = 30_000

export class BufferBudget {
  /** Bodies on their way in, and the replies to them. */
  private postBytes = 0
  private readBytes = 0

  constructor(private readonly bytesMax: number) {}

  /** A small body that arrives in one piece is always taken, so transactions get through while the room is full. */
  readBody(
    request: FastifyRequest,
    body: IncomingMessage,
    done: (error: Error | null, body?: Buffer) => void,
  ): void {
    const bodyLimit = request.routeOptions.config.bodyBytesMax?.() ?? request.routeOptions.bodyLimit
    const declared = Number(request.headers['content-length'])
    const tooLarge = (): ApiError =>
      new ApiError('too-large', `the body is over this route's limit of ${bodyLimit} bytes`)
    if (declared > bodyLimit) {
      done(tooLarge())
      return
    }

    const chunks: Buffer[] = []
    let bytes = 0
    const finish = (error?: Error): void => {
      body.off('data', onData).off('end', finish).off('error', onError)
      this.postBytes -= bytes
      if (error !== undefined) done(error)
      else done(null, chunks.length === 1 ? chunks[0] : Buffer.concat(chunks))
    }
    const onError = (): void => finish(new ApiError('malformed', 'the body was cut short'))
    const onData = (chunk: Buffer): void => {
      chunks.push(chunk)
      bytes += chunk.length
      this.postBytes += chunk.length
      const isSmallAndWhole = chunks.length === 1 && bytes === declared && bytes <= SMALL_BYTES
      if (bytes > bodyLimit) finish(tooLarge())
      else if (this.postBytes > this.bytesMax && !isSmallAndWhole) finish(this.full())
    }
    body.on('data', onData).on('end', finish).on('error', onError)
  }

  /** Counts a reply until it has left. Returns a refusal to send in its place, unless it reports work already done. */
  holdReply(request: FastifyRequest, reply: FastifyReply, bytes: number): ApiError | undefined {
    if (bytes <= SMALL_BYTES) return undefined
    const counter = request.method === 'POST' ? 'postBytes' : 'readBytes'
    if (counter === 'readBytes' && this.readBytes > this.bytesMax) return this.full()

    this[counter] += bytes
    reply.raw.setTimeout(UNREAD_MS_MAX)
    onResponseClosed(reply.raw, () => {
      this[counter] -= bytes
    })
    return undefined
  }

  private full(): ApiError {
    return new ApiError(
      'full',
      `this node is holding ${this.bytesMax} bytes for slow callers; try again shortly`,
    )
  }
}
