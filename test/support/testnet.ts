import { cpSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { cliJson } from './cli.js'
import { TestNode } from './node.js'
import { freePorts } from './ports.js'
import { tempFolder } from './scope.js'

/**
 * Writes a network with `flexbft testnet`, on free ports, and starts nothing.
 * - `args`: more flags for the command, such as `['--app', 'token']`.
 * - `settings`: for every node, such as `{ consensus: { timeout: '5s' } }`.
 * - `editGenesis`: changes the parsed genesis in place.
 */
export async function writeTestnet({
  validators = 4,
  observers = 0,
  args = [],
  settings = {},
  editGenesis,
} = {}) {
  const dir = join(tempFolder(), 'net')
  const basePort = await freePorts(2 * (validators + observers))
  const sizes = ['--validators', validators, '--observers', observers]
  const written = await cliJson(['testnet', ...sizes, '--base-port', basePort, '--out', dir, ...args])
  const nodes = written.nodes.map((node) => new TestNode({ ...node, settings }))

  const genesisPath = join(dir, 'genesis.json')
  const genesis = JSON.parse(readFileSync(genesisPath, 'utf8'))
  if (editGenesis !== undefined) {
    editGenesis(genesis)
    for (const folder of [dir, ...nodes.map(({ home }) => home)]) {
      writeFileSync(join(folder, 'genesis.json'), JSON.stringify(genesis))
    }
  }

  return {
    dir,
    basePort,
    genesis,
    genesisPath,
    nodes,
    validators: nodes.slice(0, validators),
    observers: nodes.slice(validators),

    /** Starts every node that is not running. */
    start: () => Promise.all(nodes.filter(({ running }) => !running).map((node) => node.start())),

    /** The leader, in the view of the first running node. */
    leader: async () => nodes[(await nodes.find(({ running }) => running).status()).leader],
  }
}

/** The same, started. Resolves once every node has a block for which every validator has voted. */
export async function startTestnet(options = {}) {
  const testnet = await writeTestnet(options)
  await testnet.start()
  await Promise.all(testnet.nodes.map((node) => node.waitForCommit(1, 'quorum:n')))
  return testnet
}

/** A node for a home on ports of its own; `settings` must not move them. */
export async function nodeAt(home, { name = 'extra', settings = {} } = {}) {
  const port = await freePorts(2)
  const listen = `/ip4/127.0.0.1/tcp/${port + 1}`
  const { peerId } = await cliJson(['key', 'show', '--home', home])
  return new TestNode({
    name,
    home,
    apiUrl: `http://127.0.0.1:${port}`,
    address: `${listen}/p2p/${peerId}`,
    settings: { ...settings, api: { ...settings.api, port }, p2p: { ...settings.p2p, listen } },
  })
}

/** An observer made by `flexbft init`, which knows only the given nodes. It is not started. */
export async function joinTestnet({ genesisPath }, peers, options = {}) {
  const home = join(tempFolder(), 'home')
  await cliJson([
    'init',
    '--home',
    home,
    '--genesis',
    genesisPath,
    ...peers.flatMap(({ address }) => ['--peer', address]),
  ])
  return nodeAt(home, options)
}

/** A second node with a copy of a node's home, keys and all. Copy a home only while it is not running. */
export function copyNode(node, options = {}) {
  const home = join(tempFolder(), 'home')
  cpSync(node.home, home, { recursive: true })
  return nodeAt(home, { name: `${node.name} (copy)`, settings: node.settings, ...options })
}

export type Testnet = Awaited<ReturnType<typeof writeTestnet>>
