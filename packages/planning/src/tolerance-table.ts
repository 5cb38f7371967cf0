import type { Power } from '@flexbft/core'
import { formatRule, type Rule, type Thresholds, type Tolerance, toleranceOf } from '@flexbft/core'
import { forkFreeTo } from './plan.js'

/** Of each kind. A chain with more thresholds than this has them listed in even steps, both ends included. */
export const THRESHOLDS_LISTED_MAX = 11

export interface ToleranceRow extends Tolerance {
  /** `sync:Δ` stands for every delay. */
  readonly rule: string
  /** Live only while total faults are at most this as well; null where liveness does not depend on them. */
  readonly liveToTotal: Power | null
}

export function toleranceRows(thresholds: Thresholds): ToleranceRow[] {
  const powers = listedPowers(thresholds)
  const rules: Rule[] = [
    ...powers.map((power): Rule => ({ kind: 'quorum', power })),
    { kind: 'sync', deltaMs: 1 },
    ...powers.map((power): Rule => ({ kind: 'final', power })),
  ]
  return rules.map((rule) => ({
    rule: rule.kind === 'sync' ? 'sync:Δ' : formatRule(rule),
    ...toleranceOf(rule, thresholds),
    liveToTotal: rule.kind === 'final' ? forkFreeTo(thresholds) : null,
  }))
}

/** What each rule tolerates, as lines for a terminal. */
export function toleranceTable(thresholds: Thresholds): string[] {
  const { totalPower, quorum } = thresholds
  const cells = [
    ['rule', 'safe to (total faults)', 'live to (Byzantine)', ''],
    ...toleranceRows(thresholds).map((row) => [row.rule, `${row.safeTo}`, `${row.liveTo}`, proviso(row)]),
  ]
  const widthOf = (column: number): number => Math.max(...cells.map((row) => row[column]?.length ?? 0))
  const lineOf = (row: string[]): string => row.map((cell, column) => cell.padEnd(widthOf(column))).join('  ')
  const isSampled = totalPower - quorum >= THRESHOLDS_LISTED_MAX

  return [
    `What each rule tolerates with total power ${totalPower} and qr ${quorum}:`,
    '',
    ...cells.map((row) => `  ${lineOf(row).trimEnd()}`),
    '',
    'Faults are in voting power. The total counts Byzantine and alive-but-corrupt validators together.',
    ...(isSampled ? [`Every threshold from ${quorum} to ${totalPower} is a rule; these are samples.`] : []),
  ]
}

function proviso({ rule, liveToTotal }: ToleranceRow): string {
  if (liveToTotal !== null) return `live only while total faults <= ${liveToTotal}`
  return rule.startsWith('sync') ? 'safe only while messages arrive within Δ' : ''
}

function listedPowers({ totalPower, quorum }: Thresholds): Power[] {
  const span = totalPower - quorum
  const steps = Math.min(span, THRESHOLDS_LISTED_MAX - 1)
  return Array.from({ length: steps + 1 }, (_, step) => quorum + Math.round((span * step) / (steps || 1)))
}
