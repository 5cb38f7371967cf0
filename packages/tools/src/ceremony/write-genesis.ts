import { Chain, genesisSchema, type Power } from '@flexbft/core'
import { checked, jsonFileText, readJsonFile, writeFileAtomic } from '@flexbft/node/files'
import { checkAppStarts, readAppState, resolveApp } from '../testnet/app.js'
import { readEntries } from './entries.js'

export interface GenesisOptions {
  readonly chainId: string
  readonly quorum?: Power
  readonly app: string
  readonly appState?: string
  readonly appSetsValidators?: boolean
  readonly time?: string
  readonly params?: string
  readonly out: string
}

/** Assembles a genesis from the entries at `paths`. */
export async function writeGenesis(paths: readonly string[], options: GenesisOptions): Promise<Chain> {
  const entries = readEntries(paths, options.chainId)
  const { app } = await resolveApp(options.app)
  const file = {
    version: 1,
    chainId: options.chainId,
    time: options.time ?? new Date().toISOString(),
    validators: entries.map(({ name, publicKey, power }) => ({ name, publicKey, power })),
    quorum: options.quorum,
    app: {
      name: app.name,
      state: readAppState(options.appState),
      ...(options.appSetsValidators && { setsValidators: true }),
    },
    params: options.params === undefined ? undefined : readJsonFile(options.params),
  }
  const genesis = checked(genesisSchema, file, 'the new genesis')
  checkAppStarts(app, genesis)

  const chain = new Chain(genesis)
  writeFileAtomic(options.out, jsonFileText(genesis))
  return chain
}
