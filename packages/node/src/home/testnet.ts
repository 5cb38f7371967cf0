/** A whole network's genesis and homes, made in one place. Whoever runs this holds every key. */
import { mkdirSync } from 'node:fs'
import { isIP } from 'node:net'
import { join, resolve } from 'node:path'
import { type Genesis, type GenesisParams, genesisSchema, type Json, toHex } from '@flexbft/core'
import { addressFault, isLoopback, peerIdOfSeed } from '@flexbft/network'
import { mergeSettings } from '../config/load.js'
import type { Settings } from '../config/schema.js'
import { checked, jsonFileText, writeFileAtomic, writeFolderAtomic } from '../files/index.js'
import { OperatorError } from '../text/index.js'
import { writeHome } from './home.js'
import { newSeed, publicKeyOfSeed } from './key-file.js'

export interface TestnetOptions {
  /** One for each validator. */
  readonly powers: readonly number[]
  readonly observers?: number | undefined
  readonly quorum?: number | undefined
  readonly chainId?: string | undefined
  /** `module` is left out for a built-in app. */
  readonly app: { readonly name: string; readonly module?: string | undefined; readonly state?: Json }
  readonly params?: Partial<GenesisParams>
  /** The k-th node on a host has its API on `basePort + 2k` and libp2p on the next port. */
  readonly basePort: number
  /** One for each node, validators first. Default: loopback. */
  readonly hosts?: readonly string[] | undefined
  /** Written into every config.toml. */
  readonly settings?: Settings
}

export interface TestnetNode {
  /** Also the name of its home. */
  readonly name: string
  readonly role: 'validator' | 'observer'
  readonly host: string
  readonly apiPort: number
  readonly p2pPort: number
  /** As seen from the node's own machine. */
  readonly apiUrl: string
  /** The multiaddr that peers dial, with its peer id. */
  readonly address: string
}

export interface TestnetPlan {
  readonly genesis: Genesis
  readonly nodes: readonly TestnetNode[]
  /** Writes genesis.json and the homes to a new or empty folder, all or nothing. */
  write(folder: string): void
}

const LOOPBACK = '127.0.0.1'

/** Checks the options and makes the keys. Nothing touches the disk before `write`. */
export function planTestnet(options: TestnetOptions): TestnetPlan {
  const validatorSeeds = options.powers.map(newSeed)
  const genesis = genesisOf(options, validatorSeeds)
  const members = hostsOf(options).map((host, index, hosts) => {
    const identitySeed = newSeed()
    const apiPort = options.basePort + 2 * hosts.slice(0, index).filter((other) => other === host).length
    const role = index < validatorSeeds.length ? 'validator' : 'observer'
    return { identitySeed, node: nodeAt(`node${index}`, role, host, apiPort, peerIdOfSeed(identitySeed)) }
  })
  const nodes = members.map(({ node }) => node)

  function fill(temporary: string): void {
    writeFileAtomic(join(temporary, 'genesis.json'), jsonFileText(genesis))
    for (const [index, { node, identitySeed }] of members.entries()) {
      const settings = mergeSettings(settingsOf(node, nodes, options), options.settings ?? {})
      const home = join(temporary, node.name)
      mkdirSync(join(home, 'data'), { recursive: true })
      writeHome(home, { genesis, settings, identitySeed, validatorSeed: validatorSeeds[index] })
    }
  }

  return { genesis, nodes, write: (folder) => writeFolderAtomic(resolve(folder), fill) }
}

export function httpUrl(host: string, port: number): string {
  return `http://${isIP(host) === 6 ? `[${host}]` : host}:${port}`
}

function genesisOf(options: TestnetOptions, seeds: readonly Uint8Array[]): Genesis {
  const file = {
    version: 1,
    chainId: options.chainId ?? `testnet-${toHex(newSeed()).slice(0, 6)}`,
    time: new Date().toISOString(),
    validators: seeds.map((seed, index) => ({
      name: `node${index}`,
      publicKey: publicKeyOfSeed(seed),
      power: options.powers[index],
    })),
    quorum: options.quorum,
    app: { name: options.app.name, state: options.app.state },
    params: options.params,
  }
  return checked(genesisSchema, file, 'the new genesis')
}

function hostsOf({ powers, observers = 0, hosts }: TestnetOptions): readonly string[] {
  const count = powers.length + observers
  if (hosts === undefined) return Array.from({ length: count }, () => LOOPBACK)
  if (hosts.length === count) return hosts.map((host) => host.replace(/^\[(.*)\]$/, '$1'))
  throw new OperatorError(
    `${hosts.length} hosts for ${count} nodes; give one for each node, validators first`,
  )
}

function nodeAt(
  name: string,
  role: TestnetNode['role'],
  host: string,
  apiPort: number,
  peerId: string,
): TestnetNode {
  const p2pPort = apiPort + 1
  if (p2pPort > 65_535)
    throw new OperatorError(`${name} would need port ${p2pPort}; choose a lower --base-port`)

  const place = multiaddrOf(host, p2pPort)
  if (addressFault(place, 'announce') !== undefined) {
    throw new OperatorError(
      `nobody can dial the host ${JSON.stringify(host)}; give an IP address or a DNS name, without a port`,
    )
  }
  return {
    name,
    role,
    host,
    apiPort,
    p2pPort,
    apiUrl: httpUrl(apiHostOf(host), apiPort),
    address: `${place}/p2p/${peerId}`,
  }
}

function settingsOf(node: TestnetNode, nodes: readonly TestnetNode[], { app }: TestnetOptions): Settings {
  const { host, p2pPort } = node
  const peers = nodes
    .filter((other) => other !== node && other.role === 'validator')
    .map(({ address }) => address)
  const places = isLoopback(host)
    ? { listen: [multiaddrOf(host, p2pPort)] }
    : {
        listen: [multiaddrOf(isIP(host) === 6 ? '::' : '0.0.0.0', p2pPort)],
        announce: [multiaddrOf(host, p2pPort)],
      }

  return {
    api: { host: apiHostOf(host), port: node.apiPort },
    p2p: { ...places, peers },
    signer: node.role === 'validator' ? { guard: true } : {},
    app: { module: app.module },
  }
}

function multiaddrOf(host: string, port: number): string {
  const family = isIP(host) === 0 ? 'dns' : `ip${isIP(host)}`
  return `/${family}/${host}/tcp/${port}`
}

function apiHostOf(host: string): string {
  return isLoopback(host) ? host : LOOPBACK
}
