/** `--app`: the name of a built-in app, or a module's path from the working directory. */

import { resolve } from 'node:path'
import { type App, appFrames, Executor, isBuiltInApp, loadApp, verifySignature } from '@flexbft/app'
import { Chain, type Genesis, type Json } from '@flexbft/core'
import { readJsonFile } from '@flexbft/node/files'
import { messageOf, OperatorError } from '@flexbft/node/text'

/** `module` is absolute, so that a home that names it can be moved. */
export async function resolveApp(nameOrPath: string): Promise<{ app: App; module: string | undefined }> {
  return {
    app: await loadApp(nameOrPath, process.cwd()),
    module: isBuiltInApp(nameOrPath) ? undefined : resolve(nameOrPath),
  }
}

export function readAppState(file: string | undefined): Json | undefined {
  return file === undefined ? undefined : (readJsonFile(file) as Json)
}

/** A genesis state that the app refuses would make a chain that no node can start. */
export function checkAppStarts(app: App, genesis: Genesis): void {
  try {
    new Executor(app, new Chain(genesis), verifySignature).genesisWrites()
  } catch (error) {
    const [frame] = appFrames(error instanceof Error ? error.cause : undefined)
    const place = frame === undefined ? '' : `, at ${frame}`
    throw new OperatorError(
      `${messageOf(error)}${place}; give the app a genesis state that it accepts, with --app-state FILE`,
    )
  }
}
