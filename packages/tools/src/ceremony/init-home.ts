import { existsSync } from 'node:fs'
import type { Hash } from '@flexbft/core'
import { readGenesisFile } from '@flexbft/node/files'
import { mergeSettings, peerIdOfHome, readHome, type Settings, writeHome } from '@flexbft/node/home'
import { settingsOfEntries } from './join.js'

export interface InitOptions {
  readonly home: string
  readonly genesis: string
  readonly entries?: readonly string[]
}

export interface NewHome {
  readonly facts: {
    readonly home: string
    readonly role: 'validator' | 'observer'
    readonly chainId: string
    readonly genesisHash: Hash
    readonly peerId: string
  }
  readonly configPath: string
  readonly hasPeers: boolean
}

/** Writes a home that joins an existing chain. `settings` override those that follow from the entries. */
export async function initHome(options: InitOptions, settings: Settings): Promise<NewHome> {
  const genesis = readGenesisFile(options.genesis)
  const agreed = options.entries ? await settingsOfEntries(options.home, genesis, options.entries) : {}
  const paths = writeHome(options.home, { genesis, settings: mergeSettings(agreed, settings) })
  const { chain, config } = readHome(paths.root)

  return {
    facts: {
      home: paths.root,
      role: existsSync(paths.validatorKey) ? 'validator' : 'observer',
      chainId: chain.genesis.chainId,
      genesisHash: chain.genesisHash,
      peerId: await peerIdOfHome(paths),
    },
    configPath: paths.config,
    hasPeers: config.p2p.peers.length + config.p2p.bootstrap.length > 0,
  }
}
