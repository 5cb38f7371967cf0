import { type App, isBuiltInApp, loadApp } from '@flexbft/app'
import type { Home } from '../home/home.js'
import { OperatorError } from '../text/index.js'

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
