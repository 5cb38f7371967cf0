import type { CostReport, Load } from '@flexbft/sim'
import { type Command, Option } from 'commander'
import { wholeNumber } from '../flag-values.js'
import { jsonOption } from '../node-flags.js'
import { columns, print, printJson } from '../output.js'

interface SimFlags {
  readonly seed?: number
  readonly seeds: number
  readonly from: number
  readonly cost?: boolean
  readonly validators: number
  readonly blocks: number
  readonly txs: number
  readonly json?: boolean
}

const SEED_MAX = 2 ** 48

export function simCommand(program: Command): void {
  const costOption = (flags: string, help: string, min: number, max: number, usual: number): Option =>
    new Option(flags, help).argParser(wholeNumber(min, max)).default(usual).implies({ cost: true })

  program
    .command('sim')
    .description('run the engine under simulated faults and attacks, and check what it promises')
    .addOption(
      new Option('--seed <number>', 'replay one run and print its trace')
        .argParser(wholeNumber(0, SEED_MAX))
        .conflicts(['seeds', 'from']),
    )
    .option('--seeds <count>', 'how many runs', wholeNumber(1, SEED_MAX), 100)
    .option('--from <seed>', 'the first seed', wholeNumber(0, SEED_MAX), 1)
    .addOption(
      new Option('--cost', 'report messages, bytes and CPU for a block').conflicts(['seed', 'seeds', 'from']),
    )
    .addOption(costOption('--validators <count>', 'for --cost: the size of the network', 2, 200, 100))
    .addOption(costOption('--blocks <count>', 'for --cost: how many blocks to measure', 1, 100, 5))
    .addOption(costOption('--txs <count>', 'for --cost: transactions in each block', 1, 2000, 100))
    .addOption(jsonOption())
    .action((flags: SimFlags) => {
      if (flags.cost) return reportCost(flags)
      return flags.seed === undefined ? runMany(flags) : replay(flags.seed, flags.json)
    })
}

async function replay(seed: number, json = false): Promise<void> {
  const { runSeed } = await import('@flexbft/sim')
  const trace: string[] = []
  const result = await runSeed(seed, json ? (line) => trace.push(line) : print)
  const { length } = result.violations

  if (json) printJson({ ...result, trace })
  else print(length === 0 ? 'every check passed' : `FAILED: see the lines marked !!`)
  if (length > 0) process.exitCode = 1
}

async function runMany({ from, seeds, json }: SimFlags): Promise<void> {
  const { describeCampaign, runSeeds } = await import('@flexbft/sim')
  const startMs = performance.now()
  const campaign = await runSeeds(from, seeds)
  const elapsedMs = performance.now() - startMs

  if (json) printJson({ ...campaign, elapsedMs })
  else print(...describeCampaign(campaign, elapsedMs))
  if (campaign.failedRuns > 0) process.exitCode = 1
}

async function reportCost({ validators, blocks, txs, json }: SimFlags): Promise<void> {
  const { measureCost } = await import('@flexbft/sim')
  const report = await measureCost(validators, blocks, txs)
  if (json) printJson(report)
  else print(...describeCost(report))
}

function describeCost({
  validators,
  blocks,
  txsPerBlock,
  txBytes,
  prices,
  leader,
  follower,
}: CostReport): string[] {
  const row = (name: string, read: (load: Load) => number): string[] => [
    name,
    ...[read(leader), read(follower), read(leader) + (validators - 1) * read(follower)].map((n) =>
      n.toFixed(1),
    ),
  ]
  return [
    `${validators} validators; the mean of ${blocks} blocks of ${txsPerBlock} transactions of ${txBytes} bytes`,
    ...columns([
      ['for one block', 'leader', 'each other', 'network'],
      row('signatures made', (load) => load.signatures),
      row('signatures checked', (load) => load.verifications),
      row('messages sent', (load) => load.messagesSent),
      row('KiB sent', (load) => load.bytesSent / 1024),
      row('CPU, ms', (load) => load.cpuMs),
    ]),
    `measured here: ${prices.signUs.toFixed(1)} µs to sign, ${prices.verifyUs.toFixed(1)} µs to verify, ` +
      `${prices.cipherUsPerKib.toFixed(1)} µs to encrypt a KiB, ${prices.engineMs.toFixed(1)} ms a node in the engine`,
  ]
}
