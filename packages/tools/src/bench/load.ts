/** The three ways to load a network. Each runs until its signal aborts. */

import { setTimeout as sleep } from 'node:timers/promises'
import { required } from '@flexbft/core'
import { OperatorError } from '@flexbft/node/text'
import type { replies } from '@flexbft/replies'
import { BATCH_TXS_MAX } from '../limits.js'
import type { KeepAliveClient } from './keep-alive-client.js'
import type { LoadStats } from './load-stats.js'
import type { Workload } from './workload.js'

const BATCH_BYTES_MAX = 1024 * 1024
const TICK_MS = 5
/** At a fixed rate a node is sent a batch this often, or sooner when one fills. */
const BATCH_INTERVAL_MS = 20
const REQUESTS_PER_NODE_MAX = 16
/** Enough to fill the blocks under way and the next. Any more would only queue, and soon count as overdue. */
const IN_FLIGHT_MS = 3000
const IN_FLIGHT_MIN = 1024
/** Three full blocks. */
export const IN_FLIGHT_MAX = 12_288

export interface Load {
  readonly nodes: readonly KeepAliveClient[]
  readonly workload: Workload
  readonly txBytes: number
  readonly stats: LoadStats
  readonly signal: AbortSignal
}

/** Sends on schedule whatever the network does, so that a stall shows in the latencies. */
export async function atRate(load: Load, perSecond: number, batch: number | undefined): Promise<void> {
  const { nodes, stats, signal } = load
  const startMs = performance.now()
  const intendedMs = (index: number): number => startMs + (index * 1000) / perSecond
  const batchTxs = Math.min(
    batchTxsOf(load),
    batch ?? Math.ceil((perSecond * BATCH_INTERVAL_MS) / 1000 / nodes.length),
  )
  const requests = new Requests(load)

  for (let sent = 0, turn = 0; !signal.aborted; await requests.pause(Math.min(TICK_MS, 1000 / perSecond))) {
    for (; intendedMs(sent + batchTxs - 1) <= performance.now(); sent += batchTxs) {
      const node = turn++ % nodes.length
      const times = Array.from({ length: batchTxs }, (_, index) => intendedMs(sent + index))
      if (requests.hasRoom(node)) {
        requests.send(node, times)
      } else {
        stats.count('offered', intendedMs(sent), batchTxs)
        stats.count('unsent', intendedMs(sent), batchTxs)
      }
    }
  }
  await requests.finish()
}

/**
 * Keeps `fixedWindow` transactions on their way, or else as many as were committed in the last three seconds. With
 * `count`, it ends once that many have been accepted.
 */
export async function toSaturation(
  load: Load,
  fixedWindow: number | undefined,
  count = Number.POSITIVE_INFINITY,
): Promise<void> {
  const { nodes, stats, signal } = load
  const requests = new Requests(load)
  const history: { atMs: number; committed: number }[] = []

  for (let turn = 0; !signal.aborted && requests.accepted < count; await requests.pause(TICK_MS)) {
    const now = { atMs: performance.now(), committed: stats.committedEver }
    history.push(now)
    while ((history[0] ?? now).atMs < now.atMs - IN_FLIGHT_MS) history.shift()
    const lately = now.committed - (history[0] ?? now).committed
    const window = fixedWindow ?? Math.min(IN_FLIGHT_MAX, Math.max(IN_FLIGHT_MIN, lately))
    const batchTxs = Math.min(batchTxsOf(load), Math.ceil(window / nodes.length / 4))

    while (
      stats.outstanding + requests.txs + batchTxs <= window &&
      requests.accepted + requests.txs < count
    ) {
      const node = turn++ % nodes.length
      if (!requests.hasRoom(node)) break
      requests.send(node, new Array(batchTxs).fill(performance.now()))
    }
  }
  await requests.finish()
}

/** Each client sends one transaction, waits for its commit, and sends the next to the next node. */
export async function oneAtATime(load: Load, clients: number, rules: readonly string[]): Promise<void> {
  const { nodes, stats, signal } = load
  async function client(first: number): Promise<void> {
    for (let turn = first; !signal.aborted; turn++) {
      const node = turn % nodes.length
      const rule = Math.floor(turn / nodes.length) % rules.length
      const payload = Buffer.from(nextPayload(load, node), 'base64')
      const path = `/v1/txs?rule=${encodeURIComponent(required(rules[rule], 'the rule'))}&timeout=60s`

      const sentMs = performance.now()
      const { status, text } = await required(nodes[node], 'the node').post(path, payload)
      if (status !== 200) throw refusal(status, text)
      stats.count('offered', sentMs)
      stats.onWaited(rule, sentMs, performance.now())
    }
  }
  await Promise.all(Array.from({ length: clients }, (_, index) => client(index)))
}

interface Batch {
  readonly payloads: readonly string[]
  readonly body: Buffer
}

/** Batches in flight. The first failure is thrown by the next `pause`. */
class Requests {
  txs = 0
  accepted = 0
  private readonly byNode: Set<Promise<void>>[]
  /** By node. Sending these again spares the cores that the nodes may share, when most of the load is refused. */
  private readonly refused: Batch[][]
  private failure: unknown

  constructor(private readonly load: Load) {
    this.byNode = load.nodes.map(() => new Set())
    this.refused = load.nodes.map(() => [])
  }

  hasRoom(node: number): boolean {
    return (this.byNode[node]?.size ?? 0) < REQUESTS_PER_NODE_MAX
  }

  send(node: number, intendedMs: readonly number[]): void {
    this.txs += intendedMs.length
    const request: Promise<void> = this.post(node, intendedMs)
      .catch((error: unknown) => {
        this.failure ??= error
      })
      .finally(() => {
        this.txs -= intendedMs.length
        this.byNode[node]?.delete(request)
      })
    this.byNode[node]?.add(request)
  }

  async pause(delayMs: number): Promise<void> {
    await sleep(delayMs)
    if (this.failure !== undefined) throw this.failure
  }

  async finish(): Promise<void> {
    await Promise.all(this.byNode.flatMap((requests) => [...requests]))
    await this.pause(0)
  }

  private async post(node: number, intendedMs: readonly number[]): Promise<void> {
    const { nodes, workload, stats } = this.load
    const { payloads, body } = this.batchFor(node, intendedMs.length)
    for (const atMs of intendedMs) stats.count('offered', atMs)

    const { status, text } = await required(nodes[node], 'the node').post('/v1/txs/batch', body)
    if (status !== 200 && status !== 429) throw refusal(status, text)
    const results = status === 200 ? (JSON.parse(text) as replies.BatchReply).results : []

    const turnedAway: string[] = []
    for (const [index, atMs] of intendedMs.entries()) {
      const result = results[index]
      if (result !== undefined && 'id' in result) {
        this.accepted++
        stats.onAccepted(result.id, atMs)
      } else if (result === undefined || result.error.code === 'full') {
        turnedAway.push(required(payloads[index], 'the payload'))
        stats.count('turnedAway', atMs)
      } else {
        throw refusal(422, result.error.message)
      }
    }
    if (status === 429) this.refused[node]?.push({ payloads, body })
    else workload.requeue(node, turnedAway)
  }

  private batchFor(node: number, count: number): Batch {
    const refused = this.refused[node]?.pop()
    if (refused?.payloads.length === count) return refused
    if (refused !== undefined) this.load.workload.requeue(node, refused.payloads)

    const payloads = Array.from({ length: count }, () => nextPayload(this.load, node))
    return { payloads, body: Buffer.from(`{"txs":["${payloads.join('","')}"]}`, 'latin1') }
  }
}

function batchTxsOf({ txBytes }: Load): number {
  return Math.max(1, Math.min(BATCH_TXS_MAX, Math.floor(BATCH_BYTES_MAX / txBytes)))
}

function nextPayload({ workload }: Load, node: number): string {
  const payload = workload.next(node)
  if (payload === undefined) throw new OperatorError('the transfers signed beforehand ran out; give a --rate')
  return payload
}

function refusal(status: number, text: string): OperatorError {
  return new OperatorError(`a node did not take the load (${status}): ${text.slice(0, 200)}`)
}
