/** A home is one node's folder. Nothing in it names its own place, so it can be moved. */
import { existsSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { Chain, type Genesis } from '@flexbft/core'
import { peerIdOfSeed } from '@flexbft/network'
import { type Environment, loadConfig } from '../config/load.js'
import { renderConfig } from '../config/render.js'
import type { Config, Settings } from '../config/schema.js'
import { jsonFileText, readGenesisFile, writeFileAtomic } from '../files/index.js'
import { OperatorError } from '../text/index.js'
import { newSeed, readSeed, writeKeyFile } from './key-file.js'

export interface HomePaths {
  readonly root: string
  readonly config: string
  readonly genesis: string
  readonly validatorKey: string
  readonly identityKey: string
  /** Later versions of the app. */
  readonly apps: string
  readonly data: string
  /** The addresses of peers met in earlier runs. */
  readonly peers: string
  /** The transactions that were pending when the node last stopped. */
  readonly pending: string
}

export interface Home {
  readonly paths: HomePaths
  readonly config: Config
  readonly chain: Chain
}

export interface HomeContents {
  readonly genesis: Genesis
  readonly settings: Settings
  /** Default: the home's own if it has one already, and otherwise a new one. */
  readonly identitySeed?: Uint8Array
  readonly validatorSeed?: Uint8Array | undefined
}

export function homePaths(folder: string): HomePaths {
  const root = resolve(folder)
  return {
    root,
    config: join(root, 'config.toml'),
    genesis: join(root, 'genesis.json'),
    apps: join(root, 'apps'),
    validatorKey: join(root, 'keys', 'validator.json'),
    identityKey: join(root, 'keys', 'identity.json'),
    data: join(root, 'data'),
    peers: join(root, 'data', 'peers.json'),
    pending: join(root, 'data', 'pending.bin'),
  }
}

export function readHome(folder: string, environment?: Environment, overrides?: Settings): Home {
  const paths = homePaths(folder)
  if (!existsSync(paths.config)) {
    const first = join(paths.root, 'node0')
    const remedy = existsSync(homePaths(first).config)
      ? `name one of the homes in it, such as ${first}`
      : 'check the path, or make a home with flexbft init or flexbft testnet'
    throw new OperatorError(`${paths.root} is not a node's home: it has no config.toml; ${remedy}`)
  }
  const config = loadConfig(paths.config, environment, overrides)
  return { paths, config, chain: new Chain(readGenesisFile(paths.genesis)) }
}

/**
 * The folder may hold keys, and the same genesis, from a ceremony or an interrupted call; they are kept.
 * config.toml is written last, because it is what makes the folder a home.
 */
export function writeHome(folder: string, contents: HomeContents): HomePaths {
  const { genesis, settings, identitySeed, validatorSeed } = contents
  const paths = homePaths(folder)
  const config = renderConfig(settings)
  const hasGenesis = existsSync(paths.genesis)
  const hashOf = (some: Genesis): string => new Chain(some).genesisHash

  if (existsSync(paths.config)) {
    throw new OperatorError(
      `${paths.root} is a home already, and is never overwritten; choose another with --home`,
    )
  }
  if (hasGenesis && hashOf(readGenesisFile(paths.genesis)) !== hashOf(genesis)) {
    throw new OperatorError(
      `${paths.genesis} is another chain's, and is never overwritten; choose another --home`,
    )
  }

  if (validatorSeed !== undefined) writeKeyFile(paths.validatorKey, 'validator', validatorSeed)
  if (identitySeed !== undefined || !existsSync(paths.identityKey)) {
    writeKeyFile(paths.identityKey, 'identity', identitySeed ?? newSeed())
  }
  if (!hasGenesis) writeFileAtomic(paths.genesis, jsonFileText(genesis))
  writeFileAtomic(paths.config, config)
  return paths
}

export async function peerIdOfHome(paths: HomePaths): Promise<string> {
  return peerIdOfSeed(await readSeed(paths.identityKey, 'identity'))
}

/** The first address that the home's config gives for reaching it, with its peer id. */
export async function peerAddressOf({ paths, config }: Home): Promise<string | undefined> {
  const [place] = [...config.p2p.announce, ...config.p2p.listen]
  return place === undefined ? undefined : `${place}/p2p/${await peerIdOfHome(paths)}`
}
