/** `npm run chaos`; docs/chaos.md describes it. */
import { randomInt } from 'node:crypto'
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { parseDurationMs } from '@flexbft/core'
import { Command, InvalidArgumentError } from 'commander'
import { wholeNumber } from '../../packages/cli/src/flag-values.js'
import { EXIT_INTERRUPTED, isSandboxed, runSandboxed, sandboxFault } from '../netns/sandbox.js'
import type { ChaosOptions } from './run.js'

interface Flags extends Omit<ChaosOptions, 'durationMs' | 'folder'> {
  readonly duration: number
  readonly out?: string
  readonly ifAvailable?: boolean
}

function duration(text: string): number {
  const durationMs = parseDurationMs(text)
  if (durationMs !== undefined && durationMs >= 10_000 && durationMs <= 6 * 3_600_000) return durationMs
  throw new InvalidArgumentError('Expected a duration from 10s to 6h.')
}

async function launch(): Promise<number> {
  const flags = new Command('npm run chaos --')
    .option('--validators <n>', 'how many validators', wholeNumber(4, 64), 7)
    .option('--observers <m>', 'how many observers', wholeNumber(0, 64), 2)
    .option('--duration <time>', 'how long faults go on, such as 30m', duration, 120_000)
    .option('--rate <n>', 'transfers a second, at most', wholeNumber(2, 1000), 16)
    .option('--seed <n>', 'picks the faults and the transfers', wholeNumber(0), randomInt(2 ** 31))
    .option('--out <dir>', 'a new folder for homes, logs and report.json (default: kept only on failure)')
    .option('--if-available', 'succeed, with a message, where namespaces cannot be had')
    .parse()
    .opts<Flags>()

  const fault = sandboxFault('hosts', 'loss', 'delay')
  if (fault !== undefined) {
    console.error(`The chaos run ${flags.ifAvailable ? 'was skipped' : 'cannot start'}: ${fault}`)
    return flags.ifAvailable ? 0 : 1
  }

  const { validators, observers, rate, seed, out } = flags
  const folder = out === undefined ? mkdtempSync(join(tmpdir(), 'flexbft-chaos-')) : resolve(out)
  if (out !== undefined && mkdirSync(folder, { recursive: true }) === undefined) {
    console.error(`${folder} exists already; choose another --out`)
    return 1
  }

  const options: ChaosOptions = { validators, observers, rate, seed, durationMs: flags.duration, folder }
  const code = await runSandboxed(import.meta.url, [JSON.stringify(options)])
  if (out === undefined && (code === 0 || code === EXIT_INTERRUPTED))
    rmSync(folder, { recursive: true, maxRetries: 5 })
  else console.log(`The homes, logs and report are in ${folder}`)
  return code
}

if (isSandboxed()) {
  const { runChaos } = await import('./run.js')
  const hasPassed = await runChaos(JSON.parse(process.argv[2] ?? '')).catch((error: Error) =>
    console.error(`FAILED     ${error.message}`),
  )
  process.exit(hasPassed ? 0 : 1)
}
process.exitCode = await launch()
