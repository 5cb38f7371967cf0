/** The genesis and homes of a new network, which `testnet` and `devnet` share. */
import { planTestnet, type Settings, type TestnetPlan } from '@flexbft/node/home'
import { OperatorError } from '@flexbft/node/text'
import { DEFAULT_BASE_PORT, DEFAULT_VALIDATORS } from '../limits.js'
import { UsageError } from '../usage-error.js'
import { checkAppStarts, readAppState, resolveApp } from './app.js'
import { planDevAccounts } from './dev-accounts.js'

export interface NetworkOptions {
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

export async function planNetwork(options: NetworkOptions, settings: Settings = {}): Promise<TestnetPlan> {
  const {
    validators,
    observers,
    quorum,
    chainId,
    hosts,
    stateCommitment,
    basePort = DEFAULT_BASE_PORT,
  } = options
  const powers = options.powers ?? Array.from({ length: validators ?? DEFAULT_VALIDATORS }, () => 1)
  if (validators !== undefined && validators !== powers.length) {
    throw new UsageError(`--powers lists ${powers.length} powers for ${validators} validators; give one each`)
  }

  const { app, module } = await resolveApp(options.app ?? 'kv')
  const accounts = options.app === 'token' && options.appState === undefined ? planDevAccounts() : undefined
  const state = accounts?.genesisState ?? readAppState(options.appState)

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
