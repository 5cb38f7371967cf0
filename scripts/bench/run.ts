/** What every suite shares. */
import { join } from 'node:path'
import { type BenchReport, formatNumber } from '@flexbft/tools/bench'
import { cliJson } from '../../test/support/cli.js'
import { freePorts } from '../../test/support/ports.js'
import { releaseAll } from '../../test/support/scope.js'
import { type Build, CURRENT_BUILD } from '../release/build.js'

export interface Row {
  readonly measure: string
  readonly measured: string
  readonly target?: string
  readonly isMet?: boolean
}

export interface Run {
  readonly durationMs: number
  readonly outFolder: string
  readonly otherNodePath: string | undefined
  /** Every raw report, in order. */
  readonly reports: { readonly name: string; readonly report: unknown }[]
}

export type Suite = (run: Run) => AsyncGenerator<Row>

/** Runs one measurement on a machine that the one before has left. */
export async function measureAlone<T>(run: Run, name: string, measure: () => Promise<T>): Promise<T> {
  console.error(`... ${name}`)
  try {
    const report = await measure()
    run.reports.push({ name, report })
    return report
  } finally {
    await releaseAll()
  }
}

export interface BenchSetup {
  readonly durationMs?: number
  readonly build?: Build
  /** The Node program that runs it. */
  readonly execPath?: string
  readonly env?: Readonly<Record<string, string>>
}

/** Runs a build's own `flexbft bench`. */
export function flexbft(run: Run, flags: string, setup: BenchSetup = {}): Promise<BenchReport> {
  const { durationMs = run.durationMs, build = CURRENT_BUILD, execPath, env = {} } = setup
  const name = [`flexbft bench ${flags}`, build.name, execPath ?? [], Object.keys(env)].flat().join(', ')
  return measureAlone(run, name, async () =>
    cliJson(await benchArgs(flags, durationMs), { script: cliOf(build), execPath, env }),
  )
}

export async function benchArgs(flags: string, durationMs: number): Promise<string[]> {
  return ['bench', ...flags.split(' '), '--duration', `${durationMs}ms`, '--base-port', await freePorts(64)]
}

export function cliOf({ dist }: Build): string {
  return join(dist, 'cli.js')
}

export function throughputRatio(
  measure: string,
  perSecond: number,
  otherPerSecond: number,
  least?: number,
  other = 'the release',
): Row {
  const ratio = perSecond / otherPerSecond
  const measured = `${formatNumber(perSecond)} tx/s, ${ratio.toFixed(2)} times ${other} (${formatNumber(otherPerSecond)})`
  return { measure, measured, ...(least !== undefined && { target: `${least}`, isMet: ratio >= least }) }
}

/** Under the report's first rule. */
export function medianMs(report: BenchReport): number {
  return Object.values(report.latency)[0]?.p50Ms ?? Number.POSITIVE_INFINITY
}

export function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1] ?? Number.NaN
}
