/** What the package offers. Importing it does not load libp2p. */
import type {
  Feature,
  Log,
  PeerId,
  Sign,
  Transport,
  TransportHandler,
  ValidatorIndex,
  Verifier,
} from '@flexbft/core'

/** Keeps addresses between runs. A failure of either method is logged and does not stop the network. */
export interface AddressStore {
  /** What `save` was last given. Entries that are not peer addresses are skipped. */
  load(): readonly string[] | Promise<readonly string[]>
  save(addresses: readonly string[]): void | Promise<void>
}

/** Addresses are multiaddrs. A peer's address ends in `/p2p/PEER_ID`; `addressFault` checks each kind. */
export interface NetworkOptions {
  readonly verifier: Verifier
  /** 32 secret bytes that give the libp2p identity. Never the validator's key. */
  readonly identitySeed: Uint8Array
  /** `sign` is called once, for the `link` statement over our peer id. */
  readonly validator?: { readonly publicKey: string; readonly sign: Sign } | undefined
  /** Such as `/ip4/0.0.0.0/tcp/7701`. Port 0 takes a free one. With none, the node only dials. */
  readonly listen: readonly string[]
  /** Told to other nodes in place of the listening addresses. */
  readonly announce?: readonly string[] | undefined
  /** Configured peers: always redialled, and admitted however many peers there are. Our own is skipped. */
  readonly peers?: readonly string[] | undefined
  /** Dialled when the node has few peers, to find others. */
  readonly bootstrap?: readonly string[] | undefined
  /** Whether to find peers, and be found, through the chain's DHT. Default: true. */
  readonly discovery?: boolean | undefined
  /** Peers that are always admitted and never advertised: on a sentry, the validator behind it. */
  readonly privatePeers?: readonly PeerId[] | undefined
  /** Talk to configured peers alone, without discovery: for a validator behind sentries. Default: false. */
  readonly configuredPeersOnly?: boolean | undefined
  /** The most peers besides validators, configured peers and private peers. Default: `DEFAULT_PEERS_MAX`. */
  readonly peersMax?: number | undefined
  /**
   * How many sockets the host has room for at this moment, besides those of peers with a reserved slot. Half may go
   * to other peers, and half to handshakes. Default: any number.
   */
  readonly socketRoom?: (() => number) | undefined
  readonly addressStore?: AddressStore | undefined
  readonly log: Log
}

export const DEFAULT_PEERS_MAX = 50

export interface PeerStats {
  readonly id: PeerId
  /** The far end of the connection. Undefined for a private peer. */
  readonly address: string | undefined
  /** The validator key that it has proved to speak for, and that key's place in the genesis. */
  readonly key: string | undefined
  readonly validator: ValidatorIndex | undefined
  readonly features: readonly Feature[] | undefined
  readonly direction: 'inbound' | 'outbound'
  /** The peer's wall clock minus ours, at the handshake. */
  readonly clockOffsetMs: number
  /** 0 for a clean record. Offences lower it and time restores it. */
  readonly score: number
}

export type RefusalCause = 'genesis' | 'version' | 'handshake' | 'full' | 'banned' | 'duplicate'

/** A peer that was turned away, or that turned this node away. */
export interface Refusal {
  readonly id: PeerId
  readonly address: string | undefined
  readonly by: 'us' | 'peer'
  readonly cause: RefusalCause
  /** One line for people, free of control characters. */
  readonly reason: string
  /** Unix time. */
  readonly timeMs: number
}

export interface NetworkStats {
  /** TCP payload since the start, with the overhead of encryption and framing. */
  readonly bytesIn: number
  readonly bytesOut: number
  readonly peers: readonly PeerStats[]
  /** The newest refusal of each recently refused peer, oldest first. */
  readonly refused: readonly Refusal[]
}

export interface Network extends Transport {
  readonly peerId: PeerId
  /** Where others can dial this node; each ends in its peer id. */
  addresses(): readonly string[]
  /** Calls `onConnect` for the present peers. With no handler, messages are ignored and requests refused. */
  setHandler(handler: TransportHandler | undefined): void
  stats(): NetworkStats
  /** Leaves no socket or timer open. */
  stop(): Promise<void>
}

/** The network cannot start. The message is one line that names the cause and the remedy. */
export class NetworkError extends Error {
  override readonly name = 'NetworkError'
}
