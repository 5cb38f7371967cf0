import type { Connection, PeerId, Stream, StreamHandler, Topology } from '@libp2p/interface'

/**
 * Stands in for libp2p's registrar before one service. The real one would show the service every connection
 * as soon as it is identified; through this one it sees only the peers and streams that we hand it.
 */
export class PrivateRegistrar {
  private handler: StreamHandler | undefined
  private topology: Topology | undefined

  async handle(_protocol: string, handler: StreamHandler): Promise<void> {
    this.handler = handler
  }

  async unhandle(): Promise<void> {
    this.handler = undefined
  }

  async register(protocol: string, topology: Topology): Promise<string> {
    this.topology = topology
    return protocol
  }

  unregister(): void {
    this.topology = undefined
  }

  getTopologies(): Topology[] {
    return []
  }

  connect(connection: Connection): void {
    this.topology?.onConnect?.(connection.remotePeer, connection)
  }

  disconnect(peer: PeerId): void {
    this.topology?.onDisconnect?.(peer)
  }

  async serve(stream: Stream, connection: Connection): Promise<void> {
    await this.handler?.(stream, connection)
  }
}
