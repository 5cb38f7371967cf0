import { type AddressKind, addressFault } from './address.js'
import { IDENTITY_SEED_BYTES, peerIdFault } from './identity.js'
import { type Network, NetworkError, type NetworkOptions } from './network.js'
import { lineOf } from './throttled-log.js'

/** Throws `NetworkError` for a bad address or a port that cannot be opened. */
export async function startNetwork(options: NetworkOptions): Promise<Network> {
  checkOptions(options)

  // A static import would run before the shim, since a bundler hoists it.
  provideWithResolvers()
  const { startLibp2pNetwork } = await import('./libp2p-network.js')
  return startLibp2pNetwork(options)
}

/** libp2p needs `Promise.withResolvers`, which Node 20 lacks. */
export function provideWithResolvers(): void {
  if (typeof Promise.withResolvers === 'function') return

  function withResolvers<T>(): PromiseWithResolvers<T> {
    const parts = {} as PromiseWithResolvers<T>
    parts.promise = new Promise<T>((resolve, reject) => {
      parts.resolve = resolve
      parts.reject = reject
    })
    return parts
  }
  Object.defineProperty(Promise, 'withResolvers', {
    value: withResolvers,
    writable: true,
    configurable: true,
  })
}

function checkOptions(options: NetworkOptions): void {
  const checkEach = (name: string, texts: readonly string[] = [], kind?: AddressKind): void => {
    for (const text of texts) {
      const fault = kind === undefined ? peerIdFault(text) : addressFault(text, kind)
      if (fault !== undefined) throw new NetworkError(`the ${name} "${lineOf(text)}" is not valid: ${fault}`)
    }
  }
  checkEach('listen address', options.listen, 'listen')
  checkEach('announce address', options.announce, 'announce')
  checkEach('peer address', options.peers, 'peer')
  checkEach('bootstrap address', options.bootstrap, 'peer')
  checkEach('private peer', options.privatePeers)

  if (options.identitySeed.length !== IDENTITY_SEED_BYTES) {
    throw new NetworkError(
      `the network key has ${options.identitySeed.length} bytes; expected ${IDENTITY_SEED_BYTES}`,
    )
  }
}
