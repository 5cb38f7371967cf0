import { type Finding, problem, warning } from '../finding.js'
import type { Observation } from '../observation.js'

const REFUSAL_AGE_MS_MAX = 600_000

export function* peerFindings(observation: Observation): Generator<Finding> {
  yield* refusals(observation)
  const { network, hasAdvanced, status, validators } = observation
  const ownPower = validators[status.validator ?? -1]?.power ?? 0
  if (network.peers.length > 0 || hasAdvanced || ownPower >= status.quorum) return
  yield problem(
    'no-peers',
    'This node has no peers.',
    'Check that the nodes in p2p.peers are running, that their addresses are right, and that no firewall blocks them.',
  )
}

function* refusals({ network, status }: Observation): Generator<Finding> {
  const recent = network.refused.filter(({ time }) => status.time - time < REFUSAL_AGE_MS_MAX)
  const otherChain = recent.filter(({ reason }) => /genesis/i.test(reason))
  const latest = otherChain.at(-1) ?? recent.at(-1)
  if (latest === undefined) return

  // With peers of its own this node is in good company, and the fault is the stranger's.
  const report = network.peers.length === 0 ? problem : warning
  if (otherChain.length > 0) {
    yield report(
      'other-genesis',
      `${otherChain.length} peer(s) run another genesis, such as ${latest.id}: ${latest.reason}`,
      `Give every node the same genesis.json. This node's has the hash ${status.genesisHash}.`,
    )
  } else {
    yield report(
      'refused',
      `${recent.length} peer(s) could not be joined, such as ${latest.id}: ${latest.reason}`,
      'Run the same release on both nodes, and list each in p2p.peers of the other.',
    )
  }
}
