/** What holds up the chain, or some of its commit rules. */
import { type Finding, problem, seconds, unready, warning } from '../finding.js'
import { namesOf, type Observation, type ObservedValidator } from '../observation.js'

const VIEW_CHANGES_A_MINUTE_MAX = 5

export function* forkFindings(observation: Observation): Generator<Finding> {
  const { status, validators, internal } = observation
  if (internal === undefined) return
  const powerOf = (indices: readonly number[]): number =>
    indices.reduce((sum, index) => sum + (validators[index]?.power ?? 0), 0)

  const { accused, lockedElsewhere } = internal
  if (accused.length > 0) {
    yield problem(
      'misbehaviour',
      `This node holds evidence of conflicting signatures, which can fork the chain, from ${namesOf(observation, accused)} (${powerOf(accused)} of ${status.totalPower} votes).`,
      'Save /v1/evidence, tell their operators, and have clients choose a rule that is safe with that much power corrupt (flexbft plan).',
    )
  }

  if (lockedElsewhere.length === 0 || status.syncing) return
  const locked = lockedElsewhere.map(({ index }) => index)
  const powerLeft = status.totalPower - powerOf(locked)
  const height = Math.min(...lockedElsewhere.map(({ height }) => height))
  const stuck =
    powerLeft < status.quorum ? 'Every final rule is' : `Rules stricter than final:${powerLeft} are`
  yield problem(
    'final-locked',
    `${namesOf(observation, locked)} gave a final vote to a block, at height ${height}, that the chain has since left, and may never give one on this fork. ${stuck} stuck for good.`,
    'This is how a final rule stays safe after a fork, and no restart ends it. Never delete a signing record to get past it. Clients must move to a quorum or sync rule, or to a final rule that is not stuck.',
  )
}

export function* boundaryFindings({ status, internal }: Observation): Generator<Finding> {
  if (internal?.boundary === undefined || status.syncing) return
  const { rule, epoch, nextId, lacks, names } = internal.boundary
  const mend =
    lacks === 'signatures on the change'
      ? 'Have their operators sign the change file and submit it, which still counts.'
      : 'Start those validators.'
  yield problem(
    'boundary',
    `${rule} has not crossed from epoch ${epoch} to ${epoch + 1}, for want of ${lacks} from ${names.join(', ')}.`,
    `${mend} If they are gone for good, each user of that rule must decide to trust the checkpoint ${nextId}. Set api.checkpoint to it for this node's own answers.`,
  )
}

export function* progressFindings(observation: Observation): Generator<Finding> {
  const { status, validators, hasAdvanced, internal } = observation
  const { syncing, divergence, headAgeMs, timeoutMs, height, view, leader, quorum, totalPower } = status
  // A node that is behind cannot tell who votes now.
  if (syncing || divergence !== null) return

  const silent = hasAdvanced ? validators.filter(({ isSilent }) => isSilent) : missingAtStall(observation)
  if (silent.length > 0) {
    const powerLeft = totalPower - silent.reduce((sum, { power }) => sum + power, 0)
    const effect =
      powerLeft < quorum
        ? `That leaves ${powerLeft} of ${totalPower} votes, and a block needs ${quorum}.`
        : `Rules stricter than quorum:${powerLeft} and final:${powerLeft} wait.`
    yield problem(
      'not-voting',
      `Not voting: ${silent.map(describeSilent).join('; ')}. ${effect}`,
      'Start those validators, or run flexbft doctor against each of them.',
    )
  }

  const causes = internal?.viewChanges ?? []
  if (causes.length > VIEW_CHANGES_A_MINUTE_MAX) {
    yield warning(
      'view-changes',
      `The leader was replaced ${causes.length} times in the last minute (${[...new Set(causes)].join(', ')}). A sync rule commits only in a view that lasts twice its delay.`,
      'Read /v1/views. If the cause is timeout, raise consensus.timeout.',
    )
  }

  // A node's own watch is longer than the base timeout, and the present one may have grown far past that.
  const isStalled = !hasAdvanced && (internal === undefined ? headAgeMs > timeoutMs : internal.isWatchOver)
  if (isStalled) {
    const stalled = problem(
      'stalled',
      `No block has been certified for ${seconds(headAgeMs)}. The chain is at height ${height}, in view ${view}, led by ${namesOf(observation, [leader])}.`,
      internal?.appTrouble === undefined
        ? `It resumes by itself once validators with ${quorum} of ${totalPower} votes run and reach each other.`
        : 'It resumes by itself once the app can make the next block.',
    )
    yield unready(stalled, !internal?.hasAdvancedSinceStart || headAgeMs > internal.stalledAfterMs)
  } else if (internal?.hasAdvancedSinceStart === false) {
    yield unready(
      warning('starting', 'No block has been certified since this node started.', 'Wait a few seconds.'),
    )
  }
}

/** Where a block awaits votes, those who have not given theirs. With none proposed, those who are out of reach. */
function missingAtStall({ status, validators }: Observation): ObservedValidator[] {
  const votedAhead = validators.filter(
    ({ lastVote }) => lastVote?.view === status.view && lastVote.height > status.height,
  )
  return validators.filter((validator) =>
    votedAhead.length > 0 ? !votedAhead.includes(validator) : !validator.connected,
  )
}

function describeSilent({ name, connected, lastVote }: ObservedValidator): string {
  const voted = lastVote === null ? 'no vote seen' : `last voted at height ${lastVote.height}`
  return `${name} (${connected ? 'connected' : 'not connected'}, ${voted})`
}
