import type { NetworkStats } from '@flexbft/network'
import type { Registry } from 'prom-client'
import { gaugeBy, total } from './readings.js'

export function registerNetwork(registry: Registry, stats: () => NetworkStats): void {
  gaugeBy(registry, 'flexbft_peers', 'Connected peers.', 'role', () => {
    const { peers } = stats()
    const validators = peers.filter(({ validator }) => validator !== undefined).length
    return [
      ['validator', validators],
      ['other', peers.length - validators],
    ]
  })
  total(registry, 'flexbft_network_received_bytes_total', 'TCP payload from peers.', () => stats().bytesIn)
  total(registry, 'flexbft_network_sent_bytes_total', 'TCP payload to peers.', () => stats().bytesOut)
}
