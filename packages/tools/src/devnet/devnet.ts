/** A local network: its folder, its processes, and their end. What happens in between is a `Scenario`. */

import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { OperatorError } from '@flexbft/node/text'
import { UnreachableError } from '../remote/call.js'
import { fetchStatus } from '../remote/status.js'
import type { NetworkOptions } from '../testnet/network.js'
import { whenAborted } from '../when-aborted.js'
import { AppFaultWatcher, type LoggedFault } from './app-faults.js'
import { type DevnetFolder, prepareFolder } from './folder.js'
import { NodeProcess } from './node-process.js'

const FIRST_COMMIT_MS_MAX = 120_000
const POLL_MS_PER_NODE = 30

export interface DevnetOptions extends NetworkOptions {
  readonly dir?: string
  readonly onAppFault?: (fault: LoggedFault) => void
}

export interface Devnet {
  readonly folder: DevnetFolder
  /** Aborts when the devnet is told to stop. */
  readonly signal: AbortSignal
  /** Starts a node that is stopped with the rest. `flags` are more arguments for `flexbft start`. */
  launch(home: string, flags?: readonly string[]): NodeProcess
}

/** The devnet runs until this settles or until Ctrl-C, whichever is first. */
export type Scenario = (devnet: Devnet) => Promise<void>

/** Aborting `stop` ends the devnet, and the devnet aborts it when it ends by itself. */
export async function runDevnet(
  options: DevnetOptions,
  stop: AbortController,
  scenario: Scenario,
): Promise<void> {
  const path = options.dir ?? mkdtempSync(join(tmpdir(), 'flexbft-devnet-'))
  const processes: NodeProcess[] = []
  const faults = new AppFaultWatcher(options.onAppFault ?? (() => {}))
  const watching: Promise<void>[] = []

  function launch(home: string, more: readonly string[] = []): NodeProcess {
    stop.signal.throwIfAborted()
    // The module may have moved since the folder was written.
    const node = new NodeProcess(home, [
      ...(options.app === undefined ? [] : ['--app', options.app]),
      ...more,
    ])
    processes.push(node)
    // A log that cannot be read is no reason to end the network.
    watching.push(faults.watch(node).catch(() => {}))
    return node
  }

  try {
    const folder = await prepareFolder(path, options)
    await Promise.race([whenAborted(stop.signal), scenario({ folder, signal: stop.signal, launch })])
  } finally {
    stop.abort()
    await Promise.all(processes.map((node) => node.stop()))
    await Promise.all(watching)
    if (options.dir === undefined) rmSync(path, { recursive: true, force: true })
  }
}

/** Resolves once each node has committed a block that it did not have when it started. */
export async function untilCommitting(nodes: readonly NodeProcess[], signal: AbortSignal): Promise<void> {
  const deadlineMs = performance.now() + FIRST_COMMIT_MS_MAX

  async function follow(node: NodeProcess): Promise<void> {
    const url = await node.started
    // On a machine with many nodes and few cores, one may be too busy to answer for a while.
    const height = (): Promise<number | undefined> =>
      fetchStatus(url, signal).then(
        ({ committedHeight }) => committedHeight,
        (error: unknown) => (error instanceof UnreachableError ? undefined : Promise.reject(error)),
      )

    for (let first: number | undefined; ; ) {
      const now = await height()
      first ??= now
      if (now !== undefined && first !== undefined && now > first) return
      if (performance.now() > deadlineMs) {
        throw new OperatorError(
          `${node.name} committed nothing in ${FIRST_COMMIT_MS_MAX / 1000}s; see ${node.logPath}`,
        )
      }
      await sleep(POLL_MS_PER_NODE * nodes.length, undefined, { signal })
    }
  }

  async function failOnEnd(node: NodeProcess): Promise<never> {
    throw new OperatorError(`${node.name}: ${await node.ended}`)
  }

  await Promise.race([Promise.all(nodes.map(follow)), ...nodes.map(failOnEnd)])
}
