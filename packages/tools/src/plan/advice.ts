/** A plan in words: what fits, why the rest does not, and which `qr` would serve. */

import { type Power, type Rule, type Thresholds, toleranceOf } from '@flexbft/core'
import { type Belief, forkFreeTo, type Plan, planFor, quorumsServing, safeRules } from '@flexbft/planning'

const KINDS = ['quorum', 'sync', 'final'] as const

export interface Advice {
  /** For each kind of rule: its name, whether it is safe and live, and up to which faults. */
  readonly verdicts: readonly (readonly string[])[]
  readonly conclusion: readonly string[]
}

export function adviceOn(thresholds: Thresholds, belief: Belief): Advice {
  const plan = planFor(thresholds, belief)
  return {
    verdicts: KINDS.map((kind) => verdictOn(kind, plan, thresholds, belief)),
    conclusion: conclusion(plan, thresholds.totalPower, belief),
  }
}

function verdictOn(kind: Rule['kind'], plan: Plan, thresholds: Thresholds, belief: Belief): string[] {
  const least = safeRules(thresholds, belief.total)[kind]
  const power = typeof least === 'number' ? least : thresholds.totalPower
  const name = kind === 'sync' ? 'sync:Δ' : `${kind}:${power}`
  const { safeTo, liveTo } = toleranceOf(kind === 'sync' ? { kind, deltaMs: 1 } : { kind, power }, thresholds)

  if (!least) return [name, 'unsafe', `no ${kind} rule is safe past a total of ${safeTo}`]
  if (plan[kind]) {
    const proviso = kind === 'sync' ? ', if Δ holds' : ''
    return [name, 'safe and live', `safe to a total of ${safeTo}, live to ${liveTo} Byzantine${proviso}`]
  }
  const limit = belief.byzantine > liveTo ? `${liveTo} Byzantine` : `a total of ${forkFreeTo(thresholds)}`
  return [name, 'safe, may stall', `live only to ${limit}`]
}

function conclusion(plan: Plan, totalPower: Power, belief: Belief): string[] {
  if (plan.quorum !== null) return [`Use quorum:${plan.quorum}. Its safety assumes nothing about delays.`]

  const remedy = (kind: Rule['kind']): string => {
    const range = quorumsServing(kind, totalPower, belief)
    if (range === null) return `No qr gives this belief a ${kind} rule.`
    const quorums = range.least === range.most ? range.least : `from ${range.least} to ${range.most}`
    return `A genesis with qr ${quorums} would give it a ${kind} rule.`
  }
  if (plan.sync)
    return [
      'Use sync:Δ, if every message between honest validators arrives within Δ. No other rule fits.',
      remedy('quorum'),
    ]

  const verdict = 'No rule is both safe and live under this belief'
  if (quorumsServing('sync', totalPower, belief) !== null)
    return [`${verdict}.`, remedy('sync'), remedy('quorum')]
  return [`${verdict}, at any qr.`, 'It takes more honest validators, or a belief in fewer faults.']
}
