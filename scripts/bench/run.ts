/** What every suite shares. */
import type { BenchReport } from '@flexbft/tools/bench'
import { cliJson } from '../../test/support/cli.js'
import { freePorts } from '../../test/support/ports.js'
import { releaseAll } from '../../test/support/scope.js'

export interface Row {
  readonly measure: string
  readonly measured: string
  readonly target?: string
  readonly isMet?: boolean
}

export interface Run {
  readonly durationMs: number
  readonly outFolder: string
  /** Every raw report, by name. */
  readonly reports: Record<string, unknown>
}

export type Suite = (run: Run) => AsyncGenerator<Row>

/** Runs one measurement on a machine that the one before has left. */
export async function measureAlone<T>(run: Run, name: string, measure: () => Promise<T>): Promise<T> {
  console.error(`... ${name}`)
  try {
    const report = await measure()
    run.reports[name] = report
    return report
  } finally {
    await releaseAll()
  }
}

export function flexbft(run: Run, flags: string, durationMs: number = run.durationMs): Promise<BenchReport> {
  return measureAlone(run, `flexbft bench ${flags}`, async () =>
    cliJson([
      'bench',
      ...flags.split(' '),
      '--duration',
      `${durationMs}ms`,
      '--base-port',
      await freePorts(64),
    ]),
  )
}

/** Under the report's first rule. */
export function medianMs(report: BenchReport): number {
  return Object.values(report.latency)[0]?.p50Ms ?? Number.POSITIVE_INFINITY
}

export function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1] ?? Number.NaN
}
