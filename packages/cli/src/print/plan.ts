import type { Thresholds } from '@flexbft/core'
import { type Belief, planFor, toleranceRows, toleranceTable } from '@flexbft/planning'
import { adviceOn, type PlanInput } from '@flexbft/tools/plan'
import { columns, print, printJson } from '../output.js'

/** One answer for each `qr`; as JSON, one line each. */
export function printPlans({ totalPower, quorums, belief }: PlanInput, json = false): void {
  for (const [index, quorum] of quorums.entries()) {
    const thresholds = { totalPower, quorum }
    if (json) {
      printJson(belief ? planFor(thresholds, belief) : { ...thresholds, rules: toleranceRows(thresholds) })
      continue
    }
    if (index > 0) print('')
    print(...(belief ? adviceLines(thresholds, belief) : toleranceTable(thresholds)))
  }
}

function adviceLines(thresholds: Thresholds, belief: Belief): string[] {
  const { totalPower, quorum } = thresholds
  const { verdicts, conclusion } = adviceOn(thresholds, belief)
  return [
    `Total power ${totalPower}, qr ${quorum}; at most ${belief.total} faulty, of which at most ${belief.byzantine} Byzantine:`,
    '',
    ...columns(verdicts).map((line) => `  ${line}`),
    '',
    ...conclusion,
  ]
}
