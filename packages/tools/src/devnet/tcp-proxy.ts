import { type AddressInfo, connect, createServer, type Socket } from 'node:net'

/** Forwards connections to a port on loopback. It can refuse them, or delay what they carry. */
export class TcpProxy {
  isBlocked = false
  private readonly sockets = new Set<Socket>()
  private readonly server = createServer({ noDelay: true }, (socket) => this.accept(socket))

  /** `delayMs` is added in each direction. */
  constructor(
    private readonly targetPort: number,
    private readonly delayMs = 0,
  ) {}

  /** Resolves with the port to dial in place of the target's. It closes when `signal` aborts. */
  async listen(signal: AbortSignal): Promise<number> {
    await new Promise<void>((resolve, reject) =>
      this.server.once('error', reject).listen(0, '127.0.0.1', resolve),
    )
    signal.addEventListener('abort', () => {
      this.server.close()
      for (const socket of this.sockets) socket.destroy()
    })
    return (this.server.address() as AddressInfo).port
  }

  private accept(client: Socket): void {
    if (this.isBlocked) {
      client.destroy()
      return
    }
    const target = connect({ host: '127.0.0.1', port: this.targetPort, noDelay: true })
    this.forward(client, target)
    this.forward(target, client)
  }

  private forward(from: Socket, to: Socket): void {
    this.sockets.add(from)
    from.on('error', () => to.destroy())
    from.on('close', () => {
      this.sockets.delete(from)
      to.destroy()
    })
    if (this.delayMs === 0) from.pipe(to)
    // Timers of one length fire in the order they were set. The peers' own flow control bounds what waits here.
    else from.on('data', (chunk) => setTimeout(() => to.write(chunk), this.delayMs))
  }
}
