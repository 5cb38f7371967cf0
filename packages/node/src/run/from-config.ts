/** The settings, in the terms of each part of the node. */

import type { EngineOptions } from '@flexbft/engine'
import type { NetworkOptions } from '@flexbft/network'
import { cacheSizes, type StoreOptions } from '@flexbft/storage'
import type { ApiOptions } from '../api/server.js'
import type { Config } from '../config/schema.js'

export function apiSettings({ api }: Config): Omit<ApiOptions, 'log' | 'source'> {
  return {
    host: api.host,
    port: api.port,
    corsOrigins: api.cors_origins,
    limits: {
      requestsPerSecond: api.requests_per_second,
      loopbackRequestsPerSecond: api.loopback_requests_per_second,
      connectionsMax: api.connections_max,
      waitersMax: api.waiters_max,
      subscribersMax: api.subscribers_max,
      rulesMax: api.rules_max,
      batchTxsMax: api.batch_txs_max,
      batchBytesMax: api.batch_bytes_max,
      timeoutMsMax: api.timeout_max,
    },
  }
}

export function networkSettings({ p2p }: Config): Omit<NetworkOptions, 'verifier' | 'identitySeed' | 'log'> {
  return {
    listen: p2p.listen,
    announce: p2p.announce,
    peers: p2p.peers,
    bootstrap: p2p.bootstrap,
    discovery: p2p.discovery,
    privatePeers: p2p.private_peers,
    configuredPeersOnly: p2p.configured_peers_only,
    peersMax: p2p.peers_max,
  }
}

export function storeSettings({ storage }: Config): Partial<StoreOptions> {
  const caches = cacheSizes(storage.memory_bytes)
  return {
    blockRetention: storage.archive ? 'archive' : storage.retain_blocks,
    stateRetentionBlocks: storage.retain_state_blocks,
    stateHistoryBytesMax: storage.state_history_bytes_max,
    ...caches,
    blockCacheBytes:
      storage.block_cache_bytes === 'auto' ? caches.blockCacheBytes : storage.block_cache_bytes,
    trieCacheBytes: storage.trie_cache_bytes === 'auto' ? caches.trieCacheBytes : storage.trie_cache_bytes,
  }
}

export function engineSettings({ consensus, mempool }: Config): Pick<EngineOptions, 'timing' | 'mempool'> {
  return {
    timing: {
      timeoutMs: consensus.timeout,
      timeoutCapMs: consensus.timeout_cap,
      heartbeatMs: consensus.heartbeat,
      clockSkewMs: consensus.clock_skew,
      censorshipMs: consensus.censorship,
    },
    mempool: { txsMax: mempool.txs_max, bytesMax: mempool.bytes_max },
  }
}
