/** `--app`: the name of a built-in app, or a module's path from the working directory. */
import { resolve } from 'node:path'
import { type App, Executor, isBuiltInApp, loadApp, verifySignature } from '@flexbft/app'
import { Chain, type Genesis } from '@flexbft/core'
import { messageOf, OperatorError } from '@flexbft/node/text'

export { isBuiltInApp }

/** `module` is absolute, so that a home that names it can be moved. */
export async function loadAppFlag(flag: string): Promise<{ app: App; module: string | undefined }> {
  return { app: await loadApp(flag, process.cwd()), module: isBuiltInApp(flag) ? undefined : resolve(flag) }
}

/** A genesis state that the app refuses would make a chain that no node can start. */
export function checkAppStarts(app: App, genesis: Genesis): void {
  try {
    new Executor(app, new Chain(genesis), verifySignature).genesisWrites()
  } catch (error) {
    throw new OperatorError(
      `${messageOf(error)}; give the app a genesis state that it accepts, with --app-state FILE`,
    )
  }
}
