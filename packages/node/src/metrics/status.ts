/** Where the node stands. All but the first three are absent while no engine runs. */
import type { Chain } from '@flexbft/core'
import type { EngineStatus } from '@flexbft/engine'
import { Gauge, type Registry } from 'prom-client'
import type { EngineSlot } from '../api/source.js'
import { gauge, gaugeBy } from './readings.js'
import { committedHeight, type ReportedRule } from './rules.js'

const SIGNING_STATES: readonly EngineStatus['signing'][] = ['observer', 'waiting', 'guarded', 'active']

const STATUS_GAUGES: readonly [string, string, (status: EngineStatus) => number | boolean][] = [
  ['view', 'The present view.', ({ view }) => view],
  ['leader', "The index of the view's leader.", ({ leader }) => leader],
  ['view_timeout_seconds', 'The present view timeout.', ({ timeoutMs }) => timeoutMs / 1000],
  ['known_height', 'The height of the highest certificate seen.', ({ lock }) => lock.height],
  ['head_age_seconds', 'Time since the certified height last moved.', ({ headAgeMs }) => headAgeMs / 1000],
  ['syncing', '1 while the node catches up.', ({ syncing }) => syncing],
  ['needs_snapshot', '1 while peers have pruned the blocks it needs.', ({ needsSnapshot }) => needsSnapshot],
  ['app_diverged', '1 while its app disagrees with a certified block.', ({ divergence }) => !!divergence],
  ['mempool_transactions', 'Transactions that wait for a block.', ({ mempool }) => mempool.txs],
  ['mempool_bytes', 'Bytes of the transactions that wait.', ({ mempool }) => mempool.bytes],
]

export function registerStatus(
  registry: Registry,
  slot: EngineSlot,
  chain: Chain,
  rules: readonly ReportedRule[],
): void {
  new Gauge({
    name: 'flexbft_chain_info',
    help: 'Always 1; the labels name the chain.',
    labelNames: ['chain_id', 'genesis_hash'],
    registers: [registry],
  }).set({ chain_id: chain.genesis.chainId, genesis_hash: chain.genesisHash }, 1)
  gauge(
    registry,
    'flexbft_validators',
    'Validators in the current epoch.',
    () => (slot.engine?.epochs.current ?? chain).validators.count,
  )
  gauge(registry, 'flexbft_engine_up', '0 while the node starts or waits for its disk.', () => !!slot.engine)

  for (const [name, help, read] of STATUS_GAUGES) {
    gauge(registry, `flexbft_${name}`, help, () => slot.engine && read(slot.engine.status()))
  }
  gauge(
    registry,
    'flexbft_height',
    'The highest certified block held.',
    () => slot.engine?.blocks.head.height,
  )
  gauge(
    registry,
    'flexbft_base_height',
    'The lowest height not pruned.',
    () => slot.engine?.blocks.baseHeight,
  )
  gauge(
    registry,
    'flexbft_epoch',
    'The number of the current epoch.',
    () => slot.engine?.epochs.current.number,
  )
  gauge(registry, 'flexbft_evidence', 'Proofs of misbehaviour held.', () => slot.engine?.evidence().length)

  gaugeBy(registry, 'flexbft_committed_height', 'The newest block committed under a rule.', 'rule', () => {
    const { engine } = slot
    return (
      engine &&
      rules.flatMap((reported): [string, number][] => {
        const height = committedHeight(engine, reported)
        return height === undefined ? [] : [[reported.label, height]]
      })
    )
  })
  gaugeBy(registry, 'flexbft_signing', "1 for the signer's present state.", 'state', () => {
    const present = slot.engine?.status().signing
    return present && SIGNING_STATES.map((state) => [state, state === present])
  })
}
