/** The paper's chart in its own units: Byzantine faults across, total faults up, a unit cell for each belief. */

import type { Power } from '@flexbft/core'
import { type Rule, type Thresholds, toleranceOf } from '@flexbft/core'
import { type Belief, forkFreeTo } from './plan.js'

/** With more columns than this a step is about a pixel, and a straight edge stands for the stairs. */
const STEPS_MAX = 128

/** For each `byzantine` from 0 to `byzantineMax`, every total from `totalMin` to `totalMax`. */
export interface Region {
  readonly byzantineMax: Power
  totalMin(byzantine: Power): Power
  totalMax(byzantine: Power): Power
}

/** The beliefs under which some rule of a kind is safe and live. `final` lies within `quorum`, and that in `sync`. */
export function regionOfKind(kind: Rule['kind'], thresholds: Thresholds): Region {
  const { totalPower: n, quorum: qr } = thresholds
  if (kind === 'sync') return regionOfRule({ kind, deltaMs: 1 }, thresholds)
  if (kind === 'final') return regionOfRule({ kind, power: qr }, thresholds)
  return {
    byzantineMax: Math.min(n - qr, Math.floor((qr - 1) / 2)),
    totalMin: (byzantine) => byzantine,
    totalMax: (byzantine) => qr - 1 - byzantine,
  }
}

/** The beliefs under which one rule is safe and live. */
export function regionOfRule(rule: Rule, thresholds: Thresholds): Region {
  const { safeTo, liveTo } = toleranceOf(rule, thresholds)
  const totalMax = rule.kind === 'final' ? forkFreeTo(thresholds) : safeTo
  return {
    byzantineMax: Math.min(liveTo, totalMax),
    totalMin: (byzantine) => byzantine,
    totalMax: () => totalMax,
  }
}

/** The corners of a region's cells, clockwise. The cell of a belief runs from it to one more on each axis. */
export function outlineOf({ byzantineMax, totalMin, totalMax }: Region): Belief[] {
  const columns =
    byzantineMax < STEPS_MAX
      ? Array.from({ length: byzantineMax + 1 }, (_, index) => index)
      : [0, byzantineMax]
  const edge = (totalAt: (byzantine: Power) => Power): Belief[] =>
    columns.flatMap((column) =>
      [column, column + 1].map((byzantine) => ({ byzantine, total: totalAt(column) })),
    )

  return [...edge((byzantine) => totalMax(byzantine) + 1), ...edge(totalMin).reverse()]
}
