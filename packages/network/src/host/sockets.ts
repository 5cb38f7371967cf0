/** The TCP sockets under libp2p's connections, which it keeps to itself. */

import type { Socket } from 'node:net'
import type { Connection, MultiaddrConnection } from '@libp2p/interface'
import { internalsOf } from './internals.js'

/** What is written between the two calls leaves in one system call. */
export type Corkable = Pick<Socket, 'cork' | 'uncork'>

export function socketOf(raw: MultiaddrConnection): Socket {
  return internalsOf<{ socket: Socket }>(raw, 'a TCP connection', ['socket']).socket
}

export class Sockets {
  /** By timeline, the one object that a connection shares with its raw form. */
  private readonly open = new Map<object, Socket>()
  private closedBytesIn = 0
  private closedBytesOut = 0

  adopt(raw: MultiaddrConnection): void {
    const socket = socketOf(raw)
    if (socket.destroyed) return

    this.open.set(raw.timeline, socket)
    socket.once('close', () => {
      this.open.delete(raw.timeline)
      this.closedBytesIn += socket.bytesRead
      this.closedBytesOut += socket.bytesWritten
    })
    // After a peer's FIN the socket would linger for as long as that peer left our last bytes unread.
    raw.addEventListener('close', () => socket.destroy())

    // Noise writes a frame's length and its content apart: two packets, since nothing delays them.
    const send = raw.send.bind(raw)
    raw.send = (data) => {
      socket.cork()
      try {
        return send(data)
      } finally {
        socket.uncork()
      }
    }
  }

  of(connection: Connection): Corkable | undefined {
    return this.open.get(connection.timeline)
  }

  traffic(): { bytesIn: number; bytesOut: number } {
    let bytesIn = this.closedBytesIn
    let bytesOut = this.closedBytesOut
    for (const socket of this.open.values()) {
      bytesIn += socket.bytesRead
      bytesOut += socket.bytesWritten
    }
    return { bytesIn, bytesOut }
  }
}
