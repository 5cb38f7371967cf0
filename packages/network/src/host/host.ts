/** The libp2p node: TCP, noise, yamux and identify. Whom to dial and whom to keep is decided elsewhere. */

import { noise } from '@chainsafe/libp2p-noise'
import { privateKeyFromRaw } from '@libp2p/crypto/keys'
import { type Identify, identify } from '@libp2p/identify'
import type { ComponentLogger, Libp2p, Logger, MultiaddrConnection, PrivateKey } from '@libp2p/interface'
import { type TCPOptions, tcp } from '@libp2p/tcp'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { createLibp2p } from 'libp2p'
import { secretKeyOfSeed } from '../identity.js'
import { LIMITS } from '../limits.js'
import { NetworkError } from '../network.js'
import { sodiumCrypto } from './cipher.js'
import { internalsOf } from './internals.js'
import { boundedYamux } from './muxer.js'
import { Sockets } from './sockets.js'

export interface HostOptions {
  readonly identitySeed: Uint8Array
  readonly announce: readonly string[]
  /** Whether identify tells peers our addresses. */
  readonly advertise: boolean
  readonly acceptsInbound: (raw: MultiaddrConnection) => boolean
}

interface Listeners {
  listen(addresses: Multiaddr[]): Promise<void>
  getAddrs(): Multiaddr[]
}

interface Components {
  readonly transportManager: Listeners
  readonly addressManager: { readonly _updatePeerStoreAddresses?: { stop?(): void } }
}

export interface Host {
  readonly libp2p: Libp2p<{ identify: Identify }>
  readonly privateKey: PrivateKey
  readonly sockets: Sockets
  /** Without the peer id. */
  addresses(): Multiaddr[]
  listen(address: string): Promise<void>
  stop(): Promise<void>
}

/** Above the largest noise frame, so that a large message does not wait for `drain` after every frame. */
const SOCKET_OPTIONS = { noDelay: true, highWaterMark: 256 * 1024 } as TCPOptions['dialOpts'] &
  TCPOptions['listenOpts']

const LISTEN_FAULTS: Readonly<Record<string, string>> = {
  EADDRINUSE: 'the port is in use; stop the program that holds it or choose another port',
  EACCES: 'this user may not open the port; choose one above 1023',
  EADDRNOTAVAIL:
    'this machine has no such address; listen on one of its own, or on 0.0.0.0 and announce this one',
  EAFNOSUPPORT: 'this machine has no IPv6; listen on an /ip4/ address',
}

export async function startHost(options: HostOptions): Promise<Host> {
  const privateKey = privateKeyFromRaw(new Uint8Array(secretKeyOfSeed(options.identitySeed)))
  const sockets = new Sockets()
  const announced = options.announce.map((address) => multiaddr(address))
  let components: Components | undefined
  const addresses = (): Multiaddr[] =>
    announced.length > 0 ? announced : (components?.transportManager.getAddrs() ?? [])

  const libp2p = await createLibp2p({
    privateKey,
    nodeInfo: { userAgent: 'flexbft' },
    ...(process.env.DEBUG?.includes('libp2p') ? {} : { logger: silentLogger() }),
    // Left alone, libp2p withholds a public address until some other service has confirmed it.
    addresses: { announceFilter: () => (options.advertise ? addresses() : []) },
    transports: [tcp({ dialOpts: SOCKET_OPTIONS, listenOpts: SOCKET_OPTIONS })],
    connectionEncrypters: [noise({ crypto: sodiumCrypto })],
    streamMuxers: [boundedYamux],
    connectionProtector: () => ({
      async protect(raw) {
        sockets.adopt(raw as MultiaddrConnection)
        return raw
      },
    }),
    connectionGater: { denyInboundConnection: (raw) => !options.acceptsInbound(raw) },
    // These limits know nothing of reserved slots. The gate and the peer manager have their own.
    connectionManager: {
      maxConnections: Number.MAX_SAFE_INTEGER,
      inboundConnectionThreshold: Number.MAX_SAFE_INTEGER,
      maxIncomingPendingConnections: Number.MAX_SAFE_INTEGER,
      inboundUpgradeTimeout: LIMITS.dialTimeoutMsMax,
      addressDialTimeout: LIMITS.dialTimeoutMsMax,
      resolvers: {},
    },
    connectionMonitor: { enabled: false },
    services: {
      identify: identify({ runOnConnectionOpen: false }),
      // Only a service is handed libp2p's components.
      probe: (given: object) => {
        components = internalsOf<Components>(given, 'libp2p', ['transportManager', 'addressManager'])
        return {}
      },
    },
  })

  async function listen(address: string): Promise<void> {
    try {
      await components?.transportManager.listen([multiaddr(address)])
    } catch (error) {
      // libp2p keeps the system's error only as text.
      const code = /\bE[A-Z]{4,}\b/.exec(String(error))?.[0] ?? 'an unknown error'
      const fault = LISTEN_FAULTS[code] ?? `the system answered ${code}; choose another address`
      throw new NetworkError(`cannot listen for peers on ${address}: ${fault}`, { cause: error })
    }
  }

  async function stop(): Promise<void> {
    await libp2p.stop()
    // Closing a listener starts a timer that would keep the process alive for another second.
    components?.addressManager._updatePeerStoreAddresses?.stop?.()
  }

  return { libp2p, privateKey, sockets, addresses, listen, stop }
}

/** libp2p's own logger does work for each frame and each stream even when it is off. */
function silentLogger(): ComponentLogger {
  const nothing = (): void => {}
  const logger: Logger = Object.assign(() => {}, {
    error: nothing,
    trace: nothing,
    enabled: false,
    newScope: () => logger,
  })
  return { forComponent: () => logger }
}
