/** Everything that a peer could otherwise grow, and every wait. docs/network.md explains them. */
import { type Chain, WIRE_LIMITS } from '@flexbft/core'

const KIB = 1024
const MIB = 1024 * KIB

export const LIMITS = {
  /** From an encrypted connection to a subscribed peer with all its streams. */
  setupTimeoutMs: 20_000,
  /** It doubles with each failure, or machines too busy to finish in time would try for ever. */
  dialTimeoutMs: 5000,
  dialTimeoutMsMax: 20_000,
  keepAliveMs: 2000,
  /** A peer that sends nothing, or takes nothing, for this long is disconnected. */
  silenceMs: 8000,

  /** Inbound connections that have not passed the handshake. */
  pendingMax: 256,
  pendingPerIpMax: 32,
  connectsPerIpPerSecond: 16,
  connectsPerIpBurst: 64,
  peersPerIpMax: 24,
  peersPerValidatorMax: 3,
  outboundTarget: 16,
  streamsPerConnectionMax: 32,

  handshakeBytesMax: 8 * KIB,
  /** The largest report of 512 validators is under 300 KiB. */
  broadcastBytesMax: 512 * KIB,
  bundleMessagesMax: 1024,
  /** A bundle is closed at this size; one message may be larger. */
  bundleBytes: 64 * KIB,
  gossipBufferBytesMax: 4 * MIB,
  controlBacklogBytesMax: 4 * MIB,

  /** A message costs one unit, and one more for each 2 KiB. */
  unitsPerSecond: 20_000,
  reservedUnitsPerSecond: 200_000,
  burstSeconds: 5,

  requestBytesMax: 64 * KIB,
  requestTimeoutMs: 10_000,
  requestsAtOncePerPeerMax: 8,
  /** A response counts as one more request for each 256 KiB. */
  requestsPerSecond: 200,
  responseBacklogBytesMax: 8 * MIB,
  /** These two are shared by all peers without a reserved slot. */
  sharedRequestsAtOnceMax: 32,
  sharedResponseBacklogBytesMax: 64 * MIB,

  offenceCost: 25,
  banScore: -100,
  scoreRecoveryPerMinute: 10,
  banMs: 600_000,
  configuredBanMs: 30_000,
  recordsMax: 4096,

  knownPeersMax: 1024,
  unverifiedPerSourceMax: 64,
  addressesPerPeerMax: 8,
  savedAddressesMax: 128,
} as const

export type Lane = 'control' | 'bulk' | 'service'

/** In the order in which they are written. */
export const LANES: readonly Lane[] = ['control', 'bulk', 'service']

export interface LaneLimits {
  readonly frameBytesMax: number
  /** Of frames waiting to be written to one peer. */
  readonly backlogBytesMax: number
}

/** The limits leave room for a block of this size, whatever the chain's own limit. */
export const BLOCK_BYTES_ALWAYS = 2 * MIB

export function laneLimitsOf(
  chain: Chain,
  blockBytesMax = chain.genesis.params.blockBytesMax,
): Readonly<Record<Lane, LaneLimits>> {
  const bulkBytesMax = Math.max(blockBytesMax, BLOCK_BYTES_ALWAYS) + LIMITS.broadcastBytesMax
  // A fetched block has a header and, from each validator, a status and votes for itself and its parent.
  const certificatesBytes = WIRE_LIMITS.blocksPerResponse * (512 + 256 * chain.validatorCount)
  const responseBytesMax = blockBytesMax + 4 * MIB + certificatesBytes

  return {
    control: { frameBytesMax: LIMITS.broadcastBytesMax, backlogBytesMax: LIMITS.controlBacklogBytesMax },
    bulk: { frameBytesMax: bulkBytesMax, backlogBytesMax: 4 * bulkBytesMax },
    service: {
      frameBytesMax: responseBytesMax,
      backlogBytesMax: LIMITS.responseBacklogBytesMax + 2 * responseBytesMax,
    },
  }
}
