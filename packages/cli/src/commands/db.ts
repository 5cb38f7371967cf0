import type { BlockId, Log } from '@flexbft/core'
import type { Home } from '@flexbft/node/home'
import type { Command } from 'commander'
import { homeOption, settingsOfFlags } from '../home-flags.js'
import { jsonOption } from '../node-flags.js'
import { columns, print, printJson } from '../output.js'

interface DbFlags {
  readonly home: string
  readonly json?: boolean
  readonly app?: string
  readonly migrate?: string
  readonly fromSnapshot?: boolean
}

export function dbCommand(program: Command): void {
  const db = program.command('db').description("inspect, verify, replay or rebuild a stopped node's data")
  const add = (name: string, description: string): Command =>
    db.command(name).description(description).addOption(homeOption()).addOption(jsonOption())

  add('inspect', 'print what the data folder holds').action(inspect)
  add('verify', 'check every checksum, block and signature, and the state against its root').action(verify)
  add(
    'replay',
    'check that an app executes the stored blocks as recorded; changes nothing, and exits with 1 if not',
  )
    .option('--app <path>', 'app.module')
    .option('--migrate <path>', "instead, run this new version's migrate on a copy of the present state")
    .action((flags: DbFlags) =>
      flags.migrate === undefined ? replay(flags) : rehearse(flags, flags.migrate),
    )
  add('rebuild', 'execute the blocks again and then replace the state; the signing record stays as it is')
    .option('--app <path>', 'app.module')
    .option('--from-snapshot', 'if blocks are pruned, only delete the state; the next start takes a snapshot')
    .action(rebuild)
}

const say = (_fields: object, message: string): void => void process.stderr.write(`${message}\n`)
const STDERR_LOG: Log = { debug: () => {}, info: say, warn: say, error: say }

async function homeOf({ home, app }: DbFlags): Promise<Home> {
  const { readHome } = await import('@flexbft/node/home')
  return readHome(home, process.env, await settingsOfFlags(app === undefined ? {} : { app }))
}

async function inspect(flags: DbFlags): Promise<void> {
  const { inspectData } = await import('@flexbft/node')
  const summary = await inspectData(await homeOf(flags), STDERR_LOG)
  if (flags.json) return printJson(summary)

  const { head, state, snapshot, signingRecord: record, bytes } = summary
  const show = (block: BlockId | null | undefined): string =>
    block ? `height ${block.height}, view ${block.view}, ${block.hash}` : 'none'
  const megabytes = (count: number): string => `${(count / 1e6).toFixed(1)} MB`
  const noState = snapshot ? `none: the snapshot of block ${snapshot.height} is under way` : 'none'
  print(
    ...columns([
      ['format', summary.format],
      ['chain', `${summary.chainId}, genesis ${summary.genesisHash}`],
      ['blocks', head.height === 0 ? 'none' : `${summary.baseHeight} to ${head.height}`],
      ['head', show(head)],
      ['state', state ? `blocks ${state.oldestHeight} to ${state.settled.height}` : noState],
      ['view', record?.view ?? 'none'],
      ['lock', show(record?.lock)],
      ['last vote', show(record?.lastVote)],
      ['last final vote', show(record?.lastFinalVote)],
      ['size', `${megabytes(bytes.chain)} of blocks, ${megabytes(bytes.state)} of state`],
    ]),
  )
}

async function verify(flags: DbFlags): Promise<void> {
  const { verifyData } = await import('@flexbft/node')
  const { records, blocks, stateEntries } = await verifyData(await homeOf(flags), STDERR_LOG)
  if (flags.json) return printJson({ records, blocks, stateEntries: stateEntries ?? null })

  const state =
    stateEntries === undefined
      ? 'There is no Merkle state to check against a root.'
      : `${stateEntries} state entries lead to the root.`
  print(
    `Sound: ${records} records match their checksums, and ${blocks} blocks their hashes and signatures.`,
    state,
  )
}

async function replay(flags: DbFlags): Promise<void> {
  const { replayData } = await import('@flexbft/node')
  const { replayLines, withProgress } = await import('../print/replay.js')
  const home = await homeOf(flags)
  const report = await withProgress((observer) => replayData(home, observer))
  if (flags.json) printJson(report)
  else print(...replayLines(report))
  if (report.difference !== null) process.exitCode = 1
}

async function rehearse(flags: DbFlags, path: string): Promise<void> {
  const { rehearseMigration } = await import('@flexbft/node')
  const { withProgress } = await import('../print/replay.js')
  const home = await homeOf(flags)
  const report = await withProgress((observer) => rehearseMigration(home, path, observer))
  if (flags.json) return printJson(report)

  const { height, version, writes, deletes, stateRoot, durationMs } = report
  print(
    `As version ${version}, it migrates the state after block ${height} in ${durationMs} ms, and a second run agrees.`,
    ...columns([
      ['  keys written', writes],
      ['  keys deleted', deletes],
      ['  state root', stateRoot],
    ]),
  )
}

async function rebuild(flags: DbFlags): Promise<void> {
  const { rebuildState } = await import('@flexbft/node')
  const { withProgress } = await import('../print/replay.js')
  const home = await homeOf(flags)
  const height = await withProgress((observer) => rebuildState(home, flags.fromSnapshot === true, observer))
  if (flags.json) return printJson({ height: height ?? null })

  print(
    height === undefined
      ? 'The state is deleted. The next start takes a snapshot from peers.'
      : `The state is rebuilt up to block ${height}.`,
  )
}
