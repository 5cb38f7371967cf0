/** What the engine and the network say of themselves, in the API's terms. */
import type { Epoch } from '@flexbft/core'
import type { EngineApi, EngineStatus } from '@flexbft/engine'
import type { replies } from '@flexbft/replies'
import type { NetworkInfo } from './source.js'

export function statusReplyOf(
  { chain, blocks, epochs }: EngineApi,
  status: EngineStatus,
  network: NetworkInfo,
): Omit<replies.StatusReply, 'committedHeight' | 'problems'> {
  return {
    chainId: chain.genesis.chainId,
    genesisHash: chain.genesisHash,
    epoch: epochs.current.number,
    view: status.view,
    leader: status.leader,
    height: blocks.head.height,
    peers: network.peers.length,
    syncing: status.syncing,
    knownHeight: status.lock.height,
    baseHeight: blocks.baseHeight,
    headAgeMs: Math.round(status.headAgeMs),
    timeoutMs: Math.round(status.timeoutMs),
    time: Date.now(),
    app: chain.genesis.app.name,
    quorum: epochs.current.quorum,
    totalPower: epochs.current.totalPower,
    validator: status.validator ?? null,
    signing: status.signing,
    retirement: status.retirement && { ...status.retirement, waitsFor: status.retirement.waitsFor ?? null },
    mempool: status.mempool,
    divergence: status.divergence ?? null,
    needsSnapshot: status.needsSnapshot,
  }
}

export function networkReplyOf(
  epoch: Epoch,
  { peerId, addresses, peers, refused }: NetworkInfo,
): replies.NetworkReply {
  return {
    peerId,
    addresses,
    peers: peers.map(({ id, key, validator, features = [], direction = null, clockOffsetMs = null }) => ({
      id,
      validator: (epoch.number === 0 ? validator : epoch.validators.indexOf(key)) ?? null,
      key: key ?? null,
      features,
      direction,
      clockOffsetMs,
    })),
    refused: refused.map(({ id, reason, timeMs }) => ({ id, reason, time: timeMs })),
  }
}
