import { writeFileSync } from 'node:fs'
import { messageOf, OperatorError } from '@flexbft/node/text'
import { chartSvg, planFor, toleranceRows, toleranceTable } from '@flexbft/planning'
import { print, printJson } from '../output.js'
import { adviceOn } from './advice.js'
import { type PlanFlags, type Question, questionOf } from './question.js'

/** One answer for each `qr`; as JSON, one line each. */
export async function answer(flags: PlanFlags): Promise<void> {
  const question = await questionOf(flags)
  const { totalPower, quorums, belief } = question
  if (flags.svg !== undefined) draw(flags.svg, question)

  for (const [index, quorum] of quorums.entries()) {
    const thresholds = { totalPower, quorum }
    if (flags.json) {
      printJson(belief ? planFor(thresholds, belief) : { ...thresholds, rules: toleranceRows(thresholds) })
      continue
    }
    if (index > 0) print('')
    print(...(belief ? adviceOn(thresholds, belief) : toleranceTable(thresholds)))
  }
  if (flags.svg !== undefined && !flags.json) print('', `The chart is in ${flags.svg}.`)
}

function draw(file: string, { totalPower, quorums, belief }: Question): void {
  try {
    writeFileSync(file, chartSvg(totalPower, quorums, belief))
  } catch (error) {
    throw new OperatorError(
      `cannot write the chart to ${file}: ${messageOf(error)}; name another file with --svg`,
    )
  }
}
