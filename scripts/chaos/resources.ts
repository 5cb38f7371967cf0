/** Judges memory and start-up cost. A figure that a run is too short to judge is reported, and says so. */
import type { Start } from './node.js'

export const RSS_BYTES_MAX = 700e6
/** In a shorter run, the heap and the caches are still filling. */
export const JUDGED_FROM_MS = 10 * 60_000
const LEVEL_GROWTH_MAX = 1.1
const START_GROWTH_MAX = 1.25

export interface Resources {
  readonly durationMs: number
  readonly peakBytes: Readonly<Record<string, number>>
  /** Evenly spaced, for each node that never stopped. */
  readonly steadyRssBytes: Readonly<Record<string, readonly number[]>>
  /** One home, started alone: as it was early in the run, and at the end. */
  readonly early: Start
  readonly late: Start
}

export interface Finding {
  readonly verdict: 'ok' | 'FAILED' | 'not judged'
  readonly claim: string
  readonly detail: string
}

export function judgeResources(resources: Resources): Finding[] {
  const { durationMs, peakBytes, steadyRssBytes, early, late } = resources
  const isLong = durationMs >= JUDGED_FROM_MS
  const verdict = (holds: boolean, isJudged = isLong): Finding['verdict'] => {
    if (!isJudged) return 'not judged'
    return holds ? 'ok' : 'FAILED'
  }

  const peak = Math.max(...Object.values(peakBytes))
  const levels = Object.entries(steadyRssBytes).map(([name, samples]): Finding => {
    const medians = [0, 1, 2, 3].map((quarter) =>
      median(samples.slice((quarter * samples.length) / 4, ((quarter + 1) * samples.length) / 4)),
    )
    const [, , third = 0, last = 0] = medians
    const detail = `median by quarter: ${medians.map(megabytes).join(', ')}`
    return {
      verdict: verdict(last <= LEVEL_GROWTH_MAX * third),
      claim: `the memory of ${name} levels off`,
      detail,
    }
  })

  const describe = ({ height, cpuMs, wallMs, rssBytes }: Start): string =>
    `${height} blocks: ${wallMs} ms, ${cpuMs} ms of CPU, ${megabytes(rssBytes)}`
  const isFlat =
    late.cpuMs <= START_GROWTH_MAX * early.cpuMs && late.rssBytes <= START_GROWTH_MAX * early.rssBytes
  return [
    {
      verdict: verdict(peak < RSS_BYTES_MAX, true),
      claim: `memory under ${megabytes(RSS_BYTES_MAX)} a node`,
      detail: `peak ${megabytes(peak)}`,
    },
    ...levels,
    {
      verdict: verdict(isFlat, isLong && late.height >= 10 * early.height),
      claim: 'ten times the chain starts at the same cost',
      detail: `${describe(early)}; ${describe(late)}`,
    },
  ]
}

export function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)] ?? Number.NaN
}

function megabytes(bytes: number): string {
  return `${Math.round(bytes / 1e6)} MB`
}
