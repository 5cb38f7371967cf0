/** A `token` network made without `--app-state` would have no money, so it gets some accounts that do. */
import { join } from 'node:path'
import type { Json } from '@flexbft/core'
import { newSeed, publicKeyOfSeed, writeKeyFile } from '@flexbft/node/home'

const DEV_ACCOUNTS = 4
const DEV_BALANCE = '1000000000'

export interface DevAccounts {
  readonly genesisState: Json
  writeKeys(networkFolder: string): void
}

export function devKeyPath(networkFolder: string, index: number): string {
  return join(networkFolder, 'accounts', `dev${index}.json`)
}

export function planDevAccounts(): DevAccounts {
  const seeds = Array.from({ length: DEV_ACCOUNTS }, newSeed)
  return {
    genesisState: { balances: Object.fromEntries(seeds.map((seed) => [publicKeyOfSeed(seed), DEV_BALANCE])) },
    writeKeys(networkFolder): void {
      for (const [index, seed] of seeds.entries())
        writeKeyFile(devKeyPath(networkFolder, index), 'account', seed)
    },
  }
}
