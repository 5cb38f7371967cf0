/** Four validators and an observer on loopback, each a process of one build or the other. */
import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import type * as library from '@flexbft/client'
import { required } from '@flexbft/core'
import { NodeProcess } from '../../packages/tools/src/devnet/node-process.js'
import type { Build } from '../release/build.js'

/** Twice the longest view timeout. */
export const WAIT_MS_MAX = 60_000

export const BUILD_NAMES = ['release', 'current'] as const
export type BuildName = (typeof BUILD_NAMES)[number]

export interface Member {
  readonly name: string
  readonly home: string
  readonly apiUrl: string
  build: BuildName
  process?: NodeProcess
}

export class MixedNetwork {
  /** In genesis order. The builds alternate, so each view's leader runs another build than the last's. */
  readonly members: readonly Member[]
  /** It runs the release throughout. */
  readonly observer: Member
  private readonly genesis: string
  private isClosed = false

  /** The release writes every home, as it did on a network that is being upgraded. */
  constructor(
    private readonly builds: Readonly<Record<BuildName, Build>>,
    readonly folder: string,
    basePort: number,
  ) {
    const flags = [
      '--validators',
      '4',
      '--observers',
      '1',
      '--base-port',
      String(basePort),
      '--out',
      folder,
      '--json',
    ]
    const written = execFileSync(process.execPath, [this.fileOf('release', 'cli.js'), 'testnet', ...flags])
    const { nodes } = JSON.parse(String(written)) as { nodes: Omit<Member, 'build'>[] }
    const all = nodes.map(
      (node, index): Member => ({ ...node, build: index % 2 === 0 ? 'release' : 'current' }),
    )
    this.members = all.slice(0, -1)
    this.observer = required(all.at(-1), 'the observer')
    this.genesis = readFileSync(join(folder, 'genesis.json'), 'utf8')
  }

  async start(member: Member): Promise<void> {
    if (this.isClosed) throw new Error('the network has been stopped')
    member.process = new NodeProcess(member.home, [], this.fileOf(member.build, 'cli.js'))
    await member.process.started
  }

  async close(): Promise<void> {
    this.isClosed = true
    await Promise.all([...this.members, this.observer].map((member) => member.process?.stop()))
  }

  /** A client from that build's own bundle, which asks the given nodes alone. */
  async client(build: BuildName, members: readonly Member[], rule?: string): Promise<library.Client> {
    const { Client } = (await import(pathToFileURL(this.fileOf(build, 'client.js')).href)) as typeof library
    const nodes = members.map(({ apiUrl }) => apiUrl)
    return new Client({ genesis: this.genesis, nodes, rule, timeoutMs: WAIT_MS_MAX })
  }

  /** Runs a command of the current build. Throws with what it printed if it fails. */
  cli(...args: string[]): string {
    return execFileSync(process.execPath, [this.fileOf('current', 'cli.js'), ...args], {
      encoding: 'utf8',
      stdio: 'pipe',
    })
  }

  private fileOf(build: BuildName, name: string): string {
    return join(this.builds[build].dist, name)
  }
}
