/** Whose beliefs were true in a run. The bounds are written out here, apart from the code that they judge. */
import type { Power, Rule } from '@flexbft/core'
import { type Links, LOST } from '../world/links.js'
import type { SimNode } from '../world/sim-node.js'
import type { Stage } from '../world/stage.js'
import type { Transcript } from './transcript.js'

export function isSafe(stage: Stage, links: Links, rule: Rule): boolean {
  const { totalPower: n, quorum: qr } = stage.chain
  if (rule.kind !== 'sync') return isWithinBound(stage.transcript, rule)
  return n - stage.chain.powerOfAll(timelyValidators(stage, links, rule.deltaMs)) <= qr - 1
}

/** In one epoch, counting only corrupt validators as faults. */
export function isWithinBound({ epoch, corruptPower }: Transcript, rule: Rule): boolean {
  const { totalPower: n, quorum: qr } = epoch
  if (rule.kind === 'quorum') return corruptPower <= rule.power + qr - n - 1
  return corruptPower <= (rule.kind === 'final' ? 2 * rule.power - n - 1 : qr - 1)
}

/** Whether no two conflicting blocks can be committed even at `quorum:qr`. */
export function cannotFork({ transcript }: { readonly transcript: Transcript }): boolean {
  return isWithinBound(transcript, { kind: 'quorum', power: transcript.epoch.quorum })
}

export function isLive(stage: Stage, rule: Rule, byzantinePower: Power): boolean {
  const { totalPower: n, quorum: qr } = stage.chain
  if (rule.kind === 'final' && !cannotFork(stage)) return false
  return byzantinePower <= n - (rule.kind === 'sync' ? qr : rule.power)
}

/**
 * Honest validators that were never down, and that all heard one another within Δ throughout the run, by the delays
 * that the links really had and the pauses that a message may have waited through. The set may not be the largest there is.
 */
export function timelyValidators({ setup }: Stage, links: Links, deltaMs: number): number[] {
  const steady = links.nodes.filter((node) => !node.isCorrupt && node.longestAbsenceMs !== LOST)
  const linkMs = (from: SimNode, to: SimNode): number => links.worstDelayMs(from, to) + to.longestAbsenceMs
  const delayMs = (from: SimNode, to: SimNode): number => {
    if (links.exists(from, to)) return linkMs(from, to)
    const hops = steady.filter((hop) => setup.gossip && links.exists(from, hop) && links.exists(hop, to))
    return Math.min(LOST, ...hops.map((hop) => linkMs(from, hop) + linkMs(hop, to)))
  }
  const isLate = (a: SimNode, b: SimNode): boolean =>
    a !== b && Math.max(delayMs(a, b), delayMs(b, a)) > deltaMs

  const timely = steady.filter(({ validator }) => validator !== undefined)
  for (;;) {
    const lateCounts = timely.map((node) => timely.filter((other) => isLate(node, other)).length)
    const worst = Math.max(0, ...lateCounts)
    if (worst === 0) return timely.map(({ validator }) => validator as number)
    timely.splice(lateCounts.indexOf(worst), 1)
  }
}
