/** The network that the benchmark starts when it is given none: ordinary nodes with default settings. */

import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { type Json, required } from '@flexbft/core'
import { planTestnet, type TestnetNode } from '@flexbft/node/home'
import { untilCommitting } from '../devnet/devnet.js'
import { NodeProcess } from '../devnet/node-process.js'
import { TcpProxy } from '../devnet/tcp-proxy.js'
import { fetchStatus } from '../remote/status.js'
import type { BenchOptions } from './options.js'

export async function withLocalNetwork<T>(
  options: BenchOptions,
  appState: Json,
  signal: AbortSignal,
  use: (urls: readonly string[]) => Promise<T>,
): Promise<T> {
  const { validators, app, stateCommitment, basePort, delayMs, down } = options
  const folder = mkdtempSync(join(tmpdir(), 'flexbft-bench-'))
  const proxies = new AbortController()
  const nodes: NodeProcess[] = []

  try {
    const powers = Array.from({ length: validators }, () => 1)
    const plan = planTestnet({
      powers,
      basePort,
      app: { name: app, state: appState },
      params: { stateCommitment },
    })
    plan.write(folder)
    const addresses = await Promise.all(
      plan.nodes.map((node) => delayedAddress(node, delayMs, proxies.signal)),
    )
    for (const [index, { name }] of plan.nodes.entries()) {
      const peers = addresses.filter((_, other) => other !== index).flatMap((address) => ['--peer', address])
      nodes.push(
        new NodeProcess(
          join(folder, name),
          delayMs === 0 ? [] : [...peers, '--set', 'p2p.configured_peers_only=true'],
        ),
      )
    }
    await untilCommitting(nodes, signal)

    const urls = await Promise.all(nodes.map(({ started }) => started))
    const { leader } = await fetchStatus(required(urls[0], 'the first node'), signal)
    const followers = nodes.filter((_, index) => index !== leader)
    const stopped = followers.slice(followers.length - down)
    await Promise.all(stopped.map((node) => node.stop()))
    const running = nodes.filter((node) => !stopped.includes(node))
    return await use(await Promise.all(running.map(({ started }) => started)))
  } finally {
    await Promise.all(nodes.map((node) => node.stop()))
    proxies.abort()
    rmSync(folder, { recursive: true, force: true })
  }
}

async function delayedAddress(
  { address, p2pPort }: TestnetNode,
  delayMs: number,
  signal: AbortSignal,
): Promise<string> {
  if (delayMs === 0) return address
  return address.replace(`/tcp/${p2pPort}/`, `/tcp/${await new TcpProxy(p2pPort, delayMs).listen(signal)}/`)
}
