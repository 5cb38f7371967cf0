import { type Network, NetworkError, type NetworkOptions } from './network.js'

/** Throws `NetworkError` for a bad address or a port that cannot be opened. */
export async function startNetwork(_options: NetworkOptions): Promise<Network> {
  throw new NetworkError('this build has no libp2p transport yet')
}
