import {
  type App,
  type AppVersions,
  type CheckWorkers,
  Executor,
  hookNameWarnings,
  isBuiltInApp,
  loadApp,
  verifySignature,
} from '@flexbft/app'
import type { Home } from '../home/home.js'
import { OperatorError } from '../text/index.js'
import type { AppFaultLog } from './app-faults.js'

/** The app that the genesis names: the one given, else `app.module`, else the built-in one. */
export async function loadHomeApp({ paths, config, chain }: Home, given?: App): Promise<App> {
  const { name } = chain.genesis.app
  const { module } = config.app
  if (given === undefined && module === '' && !isBuiltInApp(name)) {
    throw new OperatorError(
      `this chain runs the app "${name}", which is not built in; set app.module in ${paths.config}, or use --app`,
    )
  }

  const app = given ?? (await loadApp(module || name, paths.root))
  if (app.name === name) return app
  const source = given === undefined ? `the app ${module}` : 'the app given'
  throw new OperatorError(
    `${source} is named "${app.name}", but this chain runs "${name}"; set app.module or --app to that app`,
  )
}

/** Runs the home's app under its budget. Its faults, and names that look like hooks, go to `faults`. */
export function homeExecutor(
  { chain, config }: Home,
  app: App,
  faults: AppFaultLog,
  versions: AppVersions,
  workers?: CheckWorkers,
): Executor {
  for (const warning of hookNameWarnings(app)) faults.onHookName(warning)
  return new Executor(app, chain, verifySignature, {
    budget: { budgetMs: config.app.budget, blockMsMax: config.consensus.timeout_cap },
    onFault: (fault) => faults.onFault(fault),
    versions,
    workers,
  })
}
