/** A devnet's folder: written on the first run, and checked against the flags on later ones. */

import { existsSync } from 'node:fs'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { type Chain, canonicalJson } from '@flexbft/core'
import { isEmptyFolder } from '@flexbft/node/files'
import { type Home, homePaths, readHome, type TestnetNode } from '@flexbft/node/home'
import { codeOf, OperatorError } from '@flexbft/node/text'
import { readAppState, resolveApp } from '../testnet/app.js'
import { type NetworkOptions, planNetwork } from '../testnet/network.js'
import { UsageError } from '../usage-error.js'

export interface DevnetFolder {
  readonly path: string
  readonly chain: Chain
  /** Validators first, in genesis order. */
  readonly homes: readonly Home[]
  readonly resumed: boolean
}

export async function prepareFolder(path: string, options: NetworkOptions): Promise<DevnetFolder> {
  const resumed = !isEmptyFolder(path)
  if (!resumed) {
    // A page under development is served from another port.
    const plan = await planNetwork(options, { api: { cors_origins: ['loopback'] } })
    // Before writing: afterwards another --base-port would contradict the folder.
    await checkPortsFree(plan.nodes)
    plan.write(path)
  }

  const homes: Home[] = []
  const nextHome = (): string => join(path, `node${homes.length}`)
  while (existsSync(homePaths(nextHome()).config)) homes.push(readHome(nextHome()))

  const [first] = homes
  if (first === undefined) {
    throw new OperatorError(
      `${path} holds other files and no devnet; choose a new or empty folder with --dir`,
    )
  }
  if (homes.length < first.chain.validatorCount) {
    throw new OperatorError(`${nextHome()} is missing; put it back, or choose another --dir to start afresh`)
  }
  if (resumed) await checkOptionsAgree(path, options, first, homes.length)
  return { path, chain: first.chain, homes, resumed }
}

async function checkOptionsAgree(
  path: string,
  options: NetworkOptions,
  first: Home,
  nodeCount: number,
): Promise<void> {
  const { validators, quorum, app, params, chainId } = first.chain.genesis
  const appName = options.app === undefined ? undefined : (await resolveApp(options.app)).app.name
  const state = readAppState(options.appState)
  const isSameState = state === undefined || canonicalJson(state) === canonicalJson(app.state)

  const comparisons = [
    ['--validators', options.validators, validators.length],
    ['--observers', options.observers, nodeCount - validators.length],
    ['--powers', options.powers?.join(), validators.map(({ power }) => power).join()],
    ['--quorum', options.quorum, quorum],
    ['--app', appName, app.name],
    ['--app-state', isSameState ? undefined : options.appState, 'of other content'],
    ['--state-commitment', options.stateCommitment, params.stateCommitment],
    ['--chain-id', options.chainId, chainId],
    ['--base-port', options.basePort, first.config.api.port],
  ] as const
  for (const [flag, given, held] of comparisons) {
    if (given === undefined || given === held) continue
    throw new UsageError(
      `${path} holds a network made with ${flag} ${held}, not ${given}; drop the flag to resume it, or choose another --dir`,
    )
  }
}

async function checkPortsFree(nodes: readonly TestnetNode[]): Promise<void> {
  for (const { host, apiPort, p2pPort } of nodes) {
    for (const port of [apiPort, p2pPort]) {
      const error = await listenError(host, port)
      if (error === undefined) continue
      const cause =
        codeOf(error) === 'EADDRINUSE'
          ? 'is already in use; stop what uses it, or'
          : `cannot be opened (${codeOf(error)});`
      throw new OperatorError(`port ${port} ${cause} choose other ports with --base-port`)
    }
  }
}

function listenError(host: string, port: number): Promise<Error | undefined> {
  return new Promise((resolve) => {
    const server = createServer((socket) => socket.destroy()).once('error', resolve)
    server.listen(port, host, () => server.close(() => resolve(undefined)))
  })
}
