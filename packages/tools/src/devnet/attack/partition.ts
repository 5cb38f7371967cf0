/** Splits four validators into two sides that each hold a quorum, by running two of them twice. */

import { cpSync, rmSync } from 'node:fs'
import { required } from '@flexbft/core'
import { type Home, homePaths, newSeed, peerIdOfHome, writeKeyFile } from '@flexbft/node/home'
import type { Devnet } from '../devnet.js'
import type { NodeProcess } from '../node-process.js'
import { TcpProxy } from '../tcp-proxy.js'

/** However busy the machine, only the attack changes the view. */
export const LONG_TIMEOUT_FLAGS = [
  '--set',
  'consensus.timeout=1m',
  '--set',
  'consensus.timeout_cap=1m',
] as const

export interface Roles {
  /** One for each side. The first side has the corrupt validators' own homes, and the second has copies. */
  readonly honest: readonly [number, number]
  readonly corrupt: readonly number[]
  /** More flags for the nodes of each side. */
  readonly flags: readonly [readonly string[], readonly string[]]
}

export interface Side {
  readonly honest: NodeProcess
  readonly corrupt: readonly NodeProcess[]
}

export interface Partition {
  readonly sides: readonly [Side, Side]
  /** Lets the two honest validators reach each other. */
  heal(): void
}

interface Member {
  readonly home: string
  readonly apiPort: number
  readonly peerId: string
}

/** No node may be running. The copies take the four ports after the network's own. */
export async function partition({ folder, launch, signal }: Devnet, roles: Roles): Promise<Partition> {
  const homeAt = (index: number): Home => required(folder.homes[index], `the home of node${index}`)
  const original = (index: number): Promise<Member> =>
    memberOf(homeAt(index).paths.root, homeAt(index).config.api.port)
  const nextPort = homeAt(folder.homes.length - 1).config.api.port + 2

  const [left, right] = await Promise.all([original(roles.honest[0]), original(roles.honest[1])])
  const originals = await Promise.all(roles.corrupt.map(original))
  const copies = await Promise.all(roles.corrupt.map((index, at) => copyOf(homeAt(index), nextPort + 2 * at)))

  const proxies: TcpProxy[] = []
  async function start(
    honest: Member,
    corrupt: readonly Member[],
    opposite: Member,
    flags: readonly string[],
  ): Promise<Side> {
    const proxy = new TcpProxy(opposite.apiPort + 1)
    proxy.isBlocked = true
    proxies.push(proxy)
    const proxyAddress = addressOf(opposite, await proxy.listen(signal))

    const run = (member: Member, more: readonly string[]): NodeProcess => {
      const peers = [honest, ...corrupt].filter((other) => other !== member).map((other) => addressOf(other))
      return launch(member.home, [
        ...['--api-port', `${member.apiPort}`, '--listen', `/ip4/127.0.0.1/tcp/${member.apiPort + 1}`],
        ...[
          ...flags,
          '--set',
          'p2p.configured_peers_only=true',
          ...peers.flatMap((peer) => ['--peer', peer]),
          ...more,
        ],
      ])
    }
    return {
      honest: run(honest, ['--peer', proxyAddress]),
      corrupt: corrupt.map((member) => run(member, ['--set', 'signer.guard=false'])),
    }
  }

  const sides = [
    await start(left, originals, right, roles.flags[0]),
    await start(right, copies, left, roles.flags[1]),
  ] as const
  const heal = (): void => {
    for (const proxy of proxies) proxy.isBlocked = false
  }
  return { sides, heal }
}

/** The validator key and the data are the same; only the libp2p identity is new. */
function copyOf({ paths }: Home, apiPort: number): Promise<Member> {
  const copy = homePaths(`${paths.root}-copy`)
  cpSync(paths.root, copy.root, { recursive: true })
  rmSync(copy.identityKey)
  writeKeyFile(copy.identityKey, 'identity', newSeed())
  return memberOf(copy.root, apiPort)
}

async function memberOf(home: string, apiPort: number): Promise<Member> {
  return { home, apiPort, peerId: await peerIdOfHome(homePaths(home)) }
}

function addressOf({ apiPort, peerId }: Member, port: number = apiPort + 1): string {
  return `/ip4/127.0.0.1/tcp/${port}/p2p/${peerId}`
}
