import { type AddressInfo, connect, createServer, type Socket } from 'node:net'

/** A way to a port on loopback that can be cut, or made slow. */
export class Link {
  isCut = false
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

  private accept(near: Socket): void {
    if (this.isCut) {
      near.destroy()
      return
    }
    const far = connect({ host: '127.0.0.1', port: this.targetPort, noDelay: true })
    this.carry(near, far)
    this.carry(far, near)
  }

  private carry(from: Socket, to: Socket): void {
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
