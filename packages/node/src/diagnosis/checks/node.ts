/** What holds up this node itself. */
import { type Finding, problem, unready, warning } from '../finding.js'
import type { Observation } from '../observation.js'

export function* appFindings({ status: { divergence }, internal }: Observation): Generator<Finding> {
  if (internal?.missingApp !== undefined) {
    const message = `This node waits for an upgrade: ${internal.missingApp}.`
    yield unready(problem('app-missing', message, 'It goes on by itself once that file is there.'))
    return
  }
  if (divergence !== null) {
    yield unready(
      problem(
        'diverged-app',
        `This node's app disagrees with certified block ${divergence.height}: ${divergence.reason}`,
        'Run the same version of the app as the validators, free of clocks and randomness, and restart. No resync is needed.',
      ),
    )
    return
  }

  if (internal?.appTrouble === undefined) return
  const { kind, height, reason, place } = internal.appTrouble
  yield kind === 'failing'
    ? problem(
        'app-failing',
        `No block can be made: ${reason}${place === undefined ? '' : `, at ${withoutFolders(place)}`}`,
        'Mend that hook without changing what it did to earlier blocks, which flexbft db replay checks, and restart each node. If it is only slow, it gets more time at each try.',
      )
    : problem(
        'app-disputed',
        `A block proposed for height ${height} is invalid here: ${reason}`,
        'If it persists, run the same version of the app on every validator, free of clocks and randomness. A single transaction that they disagree on is set aside by itself.',
      )
}

/** Findings are public, and the machine's paths are only for its log. */
function withoutFolders(place: string): string {
  return place.replace(/(^|\()(?:[A-Za-z]:)?[/\\].*[/\\]/, '$1')
}

export function* catchUpFindings({ status, hasAdvanced, internal }: Observation): Generator<Finding> {
  const { syncing, needsSnapshot, height, knownHeight, divergence } = status
  if (internal?.forkedAway) {
    yield unready(
      problem(
        'forked-away',
        'The chain has forked below the blocks that this node can follow it from.',
        'Add an archive node to p2p.peers, or sync from a snapshot.',
      ),
    )
  } else if (needsSnapshot) {
    yield unready(
      problem(
        'pruned-peers',
        `This node is at height ${height}, and its peers have pruned the blocks after that.`,
        'Add an archive node to p2p.peers, or sync from a snapshot.',
      ),
    )
  } else if (syncing && divergence === null) {
    const place = `at height ${height} of ${Math.max(height, knownHeight)}`
    yield unready(
      hasAdvanced
        ? warning('syncing', `This node is catching up: ${place}.`, 'Wait; its log shows an estimate.')
        : problem(
            'sync-stalled',
            `This node is stuck catching up: ${place}.`,
            'Add peers that hold those blocks to p2p.peers.',
          ),
    )
  }
}

export function* signingFindings({ status }: Observation): Generator<Finding> {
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
