import { runSeed, type SeedResult } from './run-seed.js'

/** What many seeded runs add up to. */
export interface Campaign {
  runs: number
  failedRuns: number
  simulatedMs: number
  events: number
  /** The first of the failed runs. */
  failures: Pick<SeedResult, 'seed' | 'description' | 'violations'>[]
  counts: Record<string, number>
}

const FAILURES_MAX = 50

export function emptyCampaign(): Campaign {
  return { runs: 0, failedRuns: 0, simulatedMs: 0, events: 0, failures: [], counts: {} }
}

export async function runSeeds(from: number, count: number): Promise<Campaign> {
  const campaign = emptyCampaign()
  for (let seed = from; seed < from + count; seed++) {
    const { description, violations, ...totals } = await runSeed(seed)
    const failures = violations.length === 0 ? [] : [{ seed, description, violations }]
    addTo(campaign, { ...totals, runs: 1, failedRuns: failures.length, failures })
  }
  return campaign
}

export function addTo(campaign: Campaign, part: Campaign): void {
  campaign.runs += part.runs
  campaign.failedRuns += part.failedRuns
  campaign.simulatedMs += part.simulatedMs
  campaign.events += part.events
  campaign.failures = [...campaign.failures, ...part.failures].slice(0, FAILURES_MAX)
  for (const [what, count] of Object.entries(part.counts))
    campaign.counts[what] = (campaign.counts[what] ?? 0) + count
}

export function describeCampaign(campaign: Campaign, elapsedMs: number): string[] {
  const { runs, failedRuns, failures, counts, simulatedMs, events } = campaign
  const covered = Object.entries(counts).sort(([a], [b]) => a.localeCompare(b, 'en', { numeric: true }))
  return [
    ...covered.map(([what, count]) => {
      const share = what.startsWith('runs ') ? ` (${((100 * count) / runs).toFixed(1)}%)` : ''
      return `${String(count).padStart(10)}  ${what}${share}`
    }),
    ...failures.flatMap(({ description, violations: [first] }) => [
      `FAILED ${description}`,
      `  ${first?.checker}: ${first?.detail.split('\n')[0]}`,
    ]),
    `${runs} runs, ${failedRuns} failed: ${Math.round(simulatedMs / 1000)} simulated seconds and ${events} events ` +
      `in ${(elapsedMs / 1000).toFixed(1)} s, ${((1000 * runs) / elapsedMs).toFixed(1)} runs a second`,
  ]
}
