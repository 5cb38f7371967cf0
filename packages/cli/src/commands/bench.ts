import { BATCH_TXS_MAX, DEFAULT_VALIDATORS } from '@flexbft/tools'
import type { BenchFlags } from '@flexbft/tools/bench'
import { type Command, Option } from 'commander'
import { repeated, wholeNumber } from '../flag-values.js'
import { jsonOption, nodeUrl } from '../node-flags.js'
import { print, printJson } from '../output.js'
import { stopController } from '../signals.js'

/** Clear of a devnet's ports. */
const BASE_PORT = 7900

export function benchCommand(program: Command): void {
  const ofNewNetwork = (flags: string, description: string): Option =>
    new Option(flags, description).conflicts('node')

  const options = [
    new Option('--node <url>', 'load a running kv network through this node; may be repeated')
      .argParser((text, earlier: string[]) => repeated(nodeUrl(text), earlier))
      .default([], 'start a network'),
    ofNewNetwork('--validators <n>', 'how many to start')
      .argParser(wholeNumber(1, 64))
      .default(DEFAULT_VALIDATORS),
    ofNewNetwork('--app <app>', 'the app').choices(['kv', 'token']).default('kv'),
    ofNewNetwork('--state-commitment <kind>', 'the kind of state')
      .choices(['merkle', 'running-hash'])
      .default('merkle'),
    ofNewNetwork('--base-port <port>', 'the first port').argParser(wholeNumber(1, 65_534)).default(BASE_PORT),
    ofNewNetwork('--down <n>', 'stop this many validators, never the leader')
      .argParser(wholeNumber(0))
      .default(0),
    new Option('--delay <duration>', 'add this one-way delay between validators')
      .default('0ms')
      .conflicts('node'),
    new Option('--rate <tx/s>', 'offer a fixed rate (default: saturate)').argParser(
      wholeNumber(1, 1_000_000),
    ),
    new Option('--clients <n>', 'use clients that each wait for one commit at a time')
      .argParser(wholeNumber(1, 4096))
      .conflicts(['rate', 'keys']),
    new Option(
      '--batch <txs>',
      'with --rate, how many go in one request (default: those of 20 ms)',
    ).argParser(wholeNumber(1, BATCH_TXS_MAX)),
    new Option(
      '--window <txs>',
      'how many to keep in flight when saturating (default: those of 3 s)',
    ).argParser(wholeNumber(1, 1_000_000)),
    new Option('--duration <duration>', 'how long to measure').default('20s'),
    new Option('--warmup <duration>', 'how long to load before measuring').default('5s'),
    new Option('--tx-bytes <n>', 'the size of a payload').argParser(wholeNumber(1)).default(250),
    new Option(
      '--keys <n>',
      'write this many keys first, then overwrite them (default: every key is new)',
    ).argParser(wholeNumber(1, 2 ** 32)),
    new Option(
      '--rule <rule>',
      'measure latency under this rule, and throughput under the first; may be repeated',
    )
      .argParser((text, earlier: string[]) => repeated(text, earlier))
      .default([], 'quorum:qr'),
    jsonOption(),
  ]

  const command = program
    .command('bench')
    .description('measure committed throughput, latency and cost under load')
  for (const option of options) command.addOption(option)
  command.action(runBench)
}

async function runBench(flags: BenchFlags & { readonly json?: boolean }): Promise<void> {
  const [{ bench, benchOptionsOf }, { StderrProgress }, { reportLines }] = await Promise.all([
    import('@flexbft/tools/bench'),
    import('../print/bench-progress.js'),
    import('../print/bench-report.js'),
  ])
  const progress = new StderrProgress()
  const report = await bench(benchOptionsOf(flags), progress, stopController().signal).finally(() =>
    progress.end(),
  )

  if (flags.json) printJson(report)
  else print(...reportLines(report))
}
