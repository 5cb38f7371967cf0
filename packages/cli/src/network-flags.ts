/** The flags that shape a new network, which `testnet` and `devnet` share. */
import type { Json } from '@flexbft/core'
import type { Settings, TestnetPlan } from '@flexbft/node/home'
import { OperatorError } from '@flexbft/node/text'
import { type Command, Option } from 'commander'
import { commaList, UsageError, wholeNumber } from './usage.js'

export const DEFAULT_VALIDATORS = 4
export const DEFAULT_BASE_PORT = 7700
const NODES_MAX = 512

/** None has a default here, so that `devnet` can tell which were given. */
export interface NetworkFlags {
  readonly validators?: number
  readonly observers?: number
  readonly powers?: readonly number[]
  readonly quorum?: number
  readonly app?: string
  readonly appState?: string
  readonly stateCommitment?: 'merkle' | 'running-hash'
  readonly chainId?: string
  readonly basePort?: number
  readonly hosts?: readonly string[]
}

export function addNetworkFlags(command: Command): Command {
  const commitment = new Option(
    '--state-commitment <kind>',
    'merkle, the default, gives state proofs and snapshots',
  )
  return command
    .option(
      '--validators <n>',
      `how many validators (default: ${DEFAULT_VALIDATORS})`,
      wholeNumber(1, NODES_MAX),
    )
    .option('--observers <m>', 'how many nodes that do not vote (default: 0)', wholeNumber(0, NODES_MAX))
    .option(
      '--powers <list>',
      "each validator's voting power, such as 3,1,1,1 (default: 1 each)",
      commaList(wholeNumber(1)),
    )
    .option(
      '--quorum <qr>',
      'the power that certifies a block (default: the least over two thirds)',
      wholeNumber(1),
    )
    .option('--app <app>', 'kv, token, or the path of a TypeScript or JavaScript module (default: kv)')
    .option(
      '--app-state <file>',
      "a JSON file with the app's genesis state (for token, default: funded keys in accounts/)",
    )
    .addOption(commitment.choices(['merkle', 'running-hash']))
    .option('--chain-id <name>', "the chain's name (default: testnet- and six random digits)")
    .option(
      '--base-port <port>',
      `node i has its API on this + 2i, and libp2p on the next port (default: ${DEFAULT_BASE_PORT})`,
      wholeNumber(1, 65_534),
    )
}

export async function readAppState(file: string | undefined): Promise<Json | undefined> {
  return file === undefined ? undefined : ((await import('@flexbft/node/files')).readJsonFile(file) as Json)
}

export async function planOfFlags(flags: NetworkFlags, settings: Settings = {}): Promise<TestnetPlan> {
  const {
    validators,
    observers,
    quorum,
    chainId,
    hosts,
    stateCommitment,
    basePort = DEFAULT_BASE_PORT,
  } = flags
  const powers = flags.powers ?? Array.from({ length: validators ?? DEFAULT_VALIDATORS }, () => 1)
  if (validators !== undefined && validators !== powers.length) {
    throw new UsageError(`--powers lists ${powers.length} powers for ${validators} validators; give one each`)
  }

  const [{ planTestnet }, { checkAppStarts, loadAppFlag }] = await Promise.all([
    import('@flexbft/node/home'),
    import('./app-flag.js'),
  ])
  const { app, module } = await loadAppFlag(flags.app ?? 'kv')
  const wantsAccounts = flags.app === 'token' && flags.appState === undefined
  const accounts = wantsAccounts ? (await import('./token/dev-accounts.js')).planDevAccounts() : undefined
  const state = accounts?.genesisState ?? (await readAppState(flags.appState))

  let plan: TestnetPlan
  try {
    const params = { stateCommitment }
    plan = planTestnet({
      powers,
      observers,
      quorum,
      chainId,
      hosts,
      basePort,
      params,
      settings,
      app: { name: app.name, module, state },
    })
  } catch (error) {
    throw error instanceof OperatorError ? new UsageError(error.message) : error
  }
  checkAppStarts(app, plan.genesis)
  return {
    ...plan,
    write(folder): void {
      plan.write(folder)
      accounts?.writeKeys(folder)
    },
  }
}
