import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { check } from './checker.js'
import type { Start } from './node.js'
import { type Finding, judgeResources, median, type Resources } from './resources.js'
import type { Transcript } from './transcript.js'

const FAULTS_SHOWN_MAX = 3

export interface Measurements extends Resources {
  readonly options: object
  readonly episodes: readonly string[]
  readonly starts: Readonly<Record<string, readonly Start[]>>
  readonly rssBytes: Readonly<Record<string, readonly (number | null)[]>>
}

/** Prints the findings, saves them with all that they rest on, and says whether the run passed. */
export function report(folder: string, transcript: Transcript, measurements: Measurements): boolean {
  const promises = Object.entries(check(transcript)).map(
    ([claim, faults]): Finding => ({
      verdict: faults.length === 0 ? 'ok' : 'FAILED',
      claim,
      detail: faults.slice(0, FAULTS_SHOWN_MAX).join('; '),
    }),
  )
  const findings = [...promises, ...judgeResources(measurements)]
  writeFileSync(join(folder, 'transcript.json'), JSON.stringify(transcript))
  writeFileSync(join(folder, 'report.json'), JSON.stringify({ findings, ...measurements }))

  const { clients, receipts, recoveriesMs, nodes } = transcript
  const restartsMs = Object.values(measurements.starts).flatMap((starts) =>
    starts.slice(1).map(({ wallMs }) => wallMs),
  )
  const spread = (valuesMs: number[]): string =>
    `median ${median(valuesMs)} ms, longest ${Math.max(...valuesMs)} ms`
  const blocks = nodes[0]?.blocks ?? []
  const [epochs, views] = [
    new Set(blocks.map(({ epoch }) => epoch)),
    new Set(blocks.map(({ epoch, view }) => `${epoch} ${view}`)),
  ]

  console.log(
    `\n${recoveriesMs.length} episodes, ${epochs.size} epochs, ${views.size} views with a block, ${receipts.length} transfers acknowledged`,
  )
  console.log(
    `Blocks verified: ${clients.map(({ rule, told }) => `${told.length} under ${rule}`).join(', ')}`,
  )
  console.log(`From healing to a new commit: ${spread(recoveriesMs.filter((valueMs) => valueMs !== null))}`)
  console.log(`${restartsMs.length} restarts: ${spread(restartsMs)}\n`)
  for (const { verdict, claim, detail } of findings)
    console.log(`${verdict.padEnd(11)}${claim}${detail && ` (${detail})`}`)
  return findings.every(({ verdict }) => verdict !== 'FAILED')
}
