import { parseDurationMs } from '@flexbft/core'
import { type Command, InvalidArgumentError, Option } from 'commander'
import type { BenchOptions } from '../bench/options.js'
import { DEFAULT_VALIDATORS } from '../network-flags.js'
import { print, printJson } from '../output.js'
import { jsonOption, nodeUrl } from '../remote/options.js'
import { stopController } from '../signals.js'
import { repeated, wholeNumber } from '../usage.js'

/** Clear of a devnet's ports. */
const BASE_PORT = 7900
const DAY_MS = 86_400_000

export function benchCommand(program: Command): void {
  const ofNewNetwork = (flags: string, description: string): Option =>
    new Option(flags, description).conflicts('node')
  const time = (flags: string, description: string, minMs: number, byDefault: string): Option =>
    new Option(flags, description)
      .argParser(durationFrom(minMs))
      .default(parseDurationMs(byDefault), byDefault)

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
    time('--delay <duration>', 'add this one-way delay between validators', 0, '0ms').conflicts('node'),
    new Option('--rate <tx/s>', 'offer a fixed rate (default: saturate)').argParser(
      wholeNumber(1, 1_000_000),
    ),
    new Option('--clients <n>', 'use clients that each wait for one commit at a time')
      .argParser(wholeNumber(1, 4096))
      .conflicts(['rate', 'keys']),
    new Option('--window <txs>', 'how many to keep in flight when saturating')
      .argParser(wholeNumber(1, 1_000_000))
      .default(12_288),
    time('--duration <duration>', 'how long to measure', 100, '20s'),
    time('--warmup <duration>', 'how long to load before measuring', 0, '5s'),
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
  command.action(async (flags: BenchOptions) => {
    const [{ bench }, { reportLines }] = await Promise.all([
      import('../bench/bench.js'),
      import('../bench/report.js'),
    ])
    const report = await bench(flags, stopController().signal)
    if (flags.json) printJson(report)
    else print(...reportLines(report))
  })
}

function durationFrom(minMs: number): (text: string) => number {
  return (text) => {
    const durationMs = parseDurationMs(text)
    if (durationMs !== undefined && durationMs >= minMs && durationMs <= DAY_MS) return durationMs
    throw new InvalidArgumentError(`Expected a duration from ${minMs}ms to 1d, such as 30s.`)
  }
}
