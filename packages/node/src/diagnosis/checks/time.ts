import { type Finding, problem, seconds, unready, warning } from '../finding.js'
import { namesOf, type Observation } from '../observation.js'

/** Votes are delayed past `consensus.clock_skew`, 5s by default. A slow handshake can account for less. */
const HANDSHAKE_OFFSET_MS_MAX = 4000

export function genesisWait(observation: Observation): Finding | undefined {
  const { status, validators, internal } = observation
  if (internal === undefined || status.knownHeight > 0 || status.time >= internal.genesisTimeMs)
    return undefined

  const names = (connected: boolean): string =>
    validators.flatMap((validator) => (validator.connected === connected ? validator.name : [])).join(', ')
  const power = validators.reduce((sum, { connected, power }) => sum + (connected ? power : 0), 0)
  const time = new Date(internal.genesisTimeMs).toISOString()
  const message = [
    `Waiting for the genesis time, ${time}, which is ${timeLeft(internal.genesisTimeMs - status.time)} away by this node's clock.`,
    `Connected: ${names(true) || 'no validator'} (${power} of ${status.totalPower} votes, and a block needs ${status.quorum}).`,
    ...(power < status.totalPower ? [`Not connected: ${names(false)}.`] : []),
  ]
  const remedy = 'The chain starts by itself at that time, if enough validators are connected.'
  return unready(warning('before-genesis', message.join(' '), remedy))
}

export function* clockFindings(observation: Observation): Generator<Finding> {
  const { network, internal } = observation
  const remedy = 'Keep time with NTP on this machine. The node recovers by itself once its clock is right.'
  if (internal?.clockOffsetMs) {
    const { clockOffsetMs } = internal
    const alternative =
      clockOffsetMs < 0
        ? " If it is right, the validators' clocks were ahead, and the chain waits until its newest block's time."
        : ''
    const message = `This node's clock is ${way(clockOffsetMs)} the chain's time.`
    yield unready(problem('clock', message, remedy + alternative))
    return
  }

  const wrong = network.peers.filter(
    ({ clockOffsetMs }) => Math.abs(clockOffsetMs ?? 0) > HANDSHAKE_OFFSET_MS_MAX,
  )
  for (const sign of [1, -1]) {
    const agreeing = wrong.filter(({ clockOffsetMs }) => Math.sign(clockOffsetMs ?? 0) === sign)
    if (2 * agreeing.length <= network.peers.length) continue
    // Blocks outweigh handshakes, which strangers can falsify, and which a later change of a peer's clock outdates.
    if (internal?.clockOffsetMs === 0) return
    const message = `This node's clock is ${way(-(agreeing[0]?.clockOffsetMs ?? 0))} that of ${agreeing.length} of its ${network.peers.length} peer(s).`
    yield unready(problem('clock', message, remedy))
    return
  }

  for (const { validator, clockOffsetMs } of wrong) {
    if (validator === null) continue
    yield problem(
      'peer-clock',
      `The clock of ${namesOf(observation, [validator])} is ${way(clockOffsetMs ?? 0)} this node's.`,
      'Keep time with NTP on that machine, then restart its node: clocks are compared when peers connect.',
    )
  }
  const late = internal?.lateLeader
  if (late === undefined || wrong.some(({ validator }) => validator === late.index)) return
  yield warning(
    'peer-clock',
    `The leader, ${namesOf(observation, [late.index])}, dates its blocks ${way(-late.lateMs)} this node's clock.`,
    "Keep time with NTP on both machines: either the leader's clock is slow or this node's has drifted ahead.",
  )
}

function way(offsetMs: number): string {
  return `${seconds(offsetMs)} ${offsetMs > 0 ? 'ahead of' : 'behind'}`
}

function timeLeft(durationMs: number): string {
  const total = Math.ceil(durationMs / 1000)
  const [hours, minutes] = [Math.floor(total / 3600), Math.floor(total / 60) % 60]
  return `${hours > 0 ? `${hours}h ` : ''}${total >= 60 ? `${minutes}m ` : ''}${total % 60}s`
}
