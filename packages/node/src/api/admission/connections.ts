import type { IncomingMessage, Server, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { Log } from '@flexbft/core'
import { ThrottledLog } from '@flexbft/network'
import type { ApiLimits } from './limits.js'

/** How long the API counts as full after it last had to close a connection. */
const FULL_MS = 5000

/**
 * Keeps the API's connections within their limit. A connection is idle while the node waits for its caller: for a
 * request, for the rest of one, or to read a reply. A new one takes the place of the one that has been idle longest.
 */
export class Connections {
  /** With the latest response of each. The next to be closed, if it is idle, comes first. */
  private readonly open = new Map<Socket, ServerResponse | undefined>()
  private readonly log: ThrottledLog
  private fullUntilMs = 0

  constructor(
    server: Server,
    private readonly limits: Pick<ApiLimits, 'connectionsMax'>,
    log: Log,
  ) {
    this.log = new ThrottledLog(log)
    server.on('connection', (socket: Socket) => {
      this.open.set(socket, undefined)
      socket.once('close', () => this.open.delete(socket))
      this.trim()
    })
    server.prependListener('request', ({ socket }: IncomingMessage, response: ServerResponse) =>
      this.moveLast(socket, response),
    )
  }

  get isFull(): boolean {
    return performance.now() < this.fullUntilMs
  }

  onAcceptError({ message }: Error): void {
    this.log.write('warn', 'accept', { reason: message }, 'the API could not accept a connection')
  }

  trim(): void {
    const { connectionsMax } = this.limits
    if (this.open.size <= connectionsMax) return
    this.fullUntilMs = performance.now() + FULL_MS
    const remedy = "to allow more, raise api.connections_max or the process's limit of open files"
    this.log.write(
      'warn',
      'full',
      { connectionsMax },
      `the API is full and closes idle connections; ${remedy}`,
    )

    // Busy ones go to the back, so that the next search need not pass them. They are closed only if all are busy.
    let unseen = this.open.size
    for (const [socket, response] of this.open) {
      if (this.open.size <= connectionsMax) return
      if (unseen-- > 0 && response?.req.complete && !response.writableEnded) {
        this.moveLast(socket, response)
      } else {
        this.open.delete(socket)
        socket.destroy()
      }
    }
  }

  private moveLast(socket: Socket, response: ServerResponse): void {
    if (this.open.delete(socket)) this.open.set(socket, response)
  }
}
