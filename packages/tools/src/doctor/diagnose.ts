/** What an observation of a node means. Causes come before their symptoms. */
import { type Finding, problem, seconds, warning } from './finding.js'
import { hasAdvanced, type Observation, type Sample, silentBetween } from './observe.js'

/** Votes are delayed past `consensus.clock_skew`, 5s by default. A slow handshake can account for less. */
const CLOCK_OFFSET_MS_MAX = 4000
const REFUSAL_AGE_MS_MAX = 600_000

export function diagnose(observation: Observation): Finding[] {
  return [refusals, noPeers, clocks, divergence, catchUp, signing, progress].flatMap((check) => [
    ...check(observation),
  ])
}

function* refusals({ network, last }: Observation): Generator<Finding> {
  const recent = network.refused.filter(({ time }) => last.status.time - time < REFUSAL_AGE_MS_MAX)
  const otherChain = recent.filter(({ reason }) => /genesis/i.test(reason))
  const latest = otherChain.at(-1) ?? recent.at(-1)
  if (latest === undefined) return

  // With peers of its own this node is in good company, and the fault is the stranger's.
  const report = network.peers.length === 0 ? problem : warning
  if (otherChain.length > 0) {
    yield report(
      'other-genesis',
      `${otherChain.length} peer(s) run another genesis, such as ${latest.id}: ${latest.reason}`,
      `Give every node the same genesis.json. This node's has the hash ${last.status.genesisHash}.`,
    )
  } else {
    yield report(
      'refused',
      `${recent.length} peer(s) could not be joined, such as ${latest.id}: ${latest.reason}`,
      'Run the same release on both nodes, and list each in p2p.peers of the other.',
    )
  }
}

function* noPeers({ network, first, last }: Observation): Generator<Finding> {
  if (network.peers.length > 0 || hasAdvanced(first, last)) return
  yield problem(
    'no-peers',
    'This node has no peers.',
    'Check that the nodes in p2p.peers are running, that their addresses are right, and that no firewall blocks them.',
  )
}

function* clocks({ network, last }: Observation): Generator<Finding> {
  const wrong = network.peers.filter(
    ({ clockOffsetMs }) => Math.abs(clockOffsetMs ?? 0) > CLOCK_OFFSET_MS_MAX,
  )
  const remedy =
    'Keep time with NTP on that machine, then restart its node: clocks are compared when peers connect.'
  const way = (offsetMs: number): string => `${seconds(offsetMs)} ${offsetMs > 0 ? 'ahead of' : 'behind'}`

  for (const sign of [1, -1]) {
    const agreeing = wrong.filter(({ clockOffsetMs }) => Math.sign(clockOffsetMs ?? 0) === sign)
    if (2 * agreeing.length <= network.peers.length) continue
    const message = `This node's clock is ${way(-(agreeing[0]?.clockOffsetMs ?? 0))} that of ${agreeing.length} of its ${network.peers.length} peer(s).`
    yield problem('clock', message, remedy)
    return
  }
  for (const { validator, clockOffsetMs } of wrong) {
    if (validator === null) continue
    const message = `The clock of ${last.validators[validator]?.name} is ${way(clockOffsetMs ?? 0)} this node's.`
    yield problem('peer-clock', message, remedy)
  }
}

function* divergence({ last: { status } }: Observation): Generator<Finding> {
  if (status.divergence === null) return
  yield problem(
    'diverged-app',
    `This node's app disagrees with certified block ${status.divergence.height}: ${status.divergence.reason}`,
    'Run the same version of the app as the validators, free of clocks and randomness, and restart. No resync is needed.',
  )
}

function* catchUp({ first, last }: Observation): Generator<Finding> {
  const { syncing, needsSnapshot, height, knownHeight } = last.status
  if (needsSnapshot) {
    yield problem(
      'pruned-peers',
      `This node is at height ${height}, and every peer has pruned the blocks after that.`,
      'Add an archive node to p2p.peers, or sync from a snapshot.',
    )
  } else if (syncing && last.status.divergence === null) {
    const place = `at height ${height} of ${knownHeight}`
    yield hasAdvanced(first, last)
      ? warning('syncing', `This node is catching up, ${place}.`, 'Wait; its log shows an estimate.')
      : problem(
          'sync-stalled',
          `This node is stuck ${place}.`,
          'Add peers that hold those blocks to p2p.peers.',
        )
  }
}

function* signing({ last: { status } }: Observation): Generator<Finding> {
  if (status.signing === 'guarded') {
    yield problem(
      'guard',
      'signer.guard has stopped this validator: the network shows signatures of its key that its own record lacks.',
      'Stop any other process that holds this key. If the data folder was wiped or restored, wait: it rejoins by itself.',
    )
  } else if (status.signing === 'waiting') {
    yield problem(
      'waiting',
      'This validator is waiting to hear from a quorum of validators since it started or stalled.',
      `Start the other validators, or mend the links to them, until ${status.quorum} of ${status.totalPower} are reachable.`,
    )
  }
}

function* progress({ first, last }: Observation): Generator<Finding> {
  const { syncing, divergence, headAgeMs, height, view, leader, quorum, totalPower } = last.status
  // A node that is behind cannot tell who votes now.
  if (syncing || divergence !== null) return

  const advanced = hasAdvanced(first, last)
  const silent = advanced ? silentBetween(first, last) : missingAtStall(last)
  const powerLeft = totalPower - silent.reduce((sum, { power }) => sum + power, 0)

  if (silent.length > 0) {
    const effect =
      powerLeft < quorum
        ? `That leaves ${powerLeft} of ${totalPower} votes, and a block needs ${quorum}.`
        : `Rules stricter than quorum:${powerLeft} and final:${powerLeft} wait.`
    const message = `Not voting: ${silent.map(describeSilent).join('; ')}. ${effect}`
    yield problem(
      'not-voting',
      message,
      'Start those validators, or run flexbft doctor against each of them.',
    )
  }
  if (!advanced && headAgeMs > first.status.timeoutMs) {
    yield problem(
      'stalled',
      `No block has been certified for ${seconds(headAgeMs)}. The chain is at height ${height}, in view ${view}, led by ${last.validators[leader]?.name}.`,
      `It resumes by itself once validators with ${quorum} of ${totalPower} votes run and reach each other.`,
    )
  }
}

/** Where a block awaits votes, those who have not given theirs. With none proposed, those who are out of reach. */
function missingAtStall({ status, validators }: Sample): Sample['validators'] {
  const votedAhead = validators.filter(
    ({ lastVote }) => lastVote?.view === status.view && lastVote.height > status.height,
  )
  return validators.filter((validator) =>
    votedAhead.length > 0 ? !votedAhead.includes(validator) : !validator.connected,
  )
}

function describeSilent({ name, connected, lastVote }: Sample['validators'][number]): string {
  const voted = lastVote === null ? 'no vote seen' : `last voted at height ${lastVote.height}`
  return `${name} (${connected ? 'connected' : 'not connected'}, ${voted})`
}
