import { writeFileSync } from 'node:fs'
import { messageOf, OperatorError } from '@flexbft/node/text'
import { chartSvg } from '@flexbft/planning'
import type { PlanInput } from './input.js'

export function writeChart(file: string, { totalPower, quorums, belief }: PlanInput): void {
  try {
    writeFileSync(file, chartSvg(totalPower, quorums, belief))
  } catch (error) {
    throw new OperatorError(
      `cannot write the chart to ${file}: ${messageOf(error)}; name another file with --svg`,
    )
  }
}
