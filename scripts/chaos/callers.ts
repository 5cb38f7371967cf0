/** Callers that do a node no good: those that sit idle, and those whose input sets off a bug in the app. */
import { request } from 'node:http'
import { connect } from 'node:net'
import { SPARE_ADDRESSES } from '../netns/lan.js'
import type { ChaosNode } from './node.js'
import type { Fault } from './schedule.js'

const REQUEST_MS_MAX = 5000
/** In turn: nothing, a whole request, and a part of one. */
const IDLE_REQUESTS = ['', 'GET /health HTTP/1.1\r\nhost: chaos\r\n\r\n', 'GET /health HTTP/1.1\r\n']

let serial = 0

/** Returns what disconnects them. */
export function connectIdle(node: ChaosNode, count: number): () => void {
  const { hostname, port } = new URL(node.url)
  const sockets = Array.from({ length: count }, (_, index) => {
    // The node is free to close any of them.
    const socket = connect(Number(port), hostname).on('error', () => {})
    socket.resume().write(IDLE_REQUESTS[index % IDLE_REQUESTS.length] ?? '')
    return socket
  })
  return () => {
    for (const socket of sockets) socket.destroy()
  }
}

/** Sets off one of the bugs of faulty-app.ts in each hook that takes input, at the first of the nodes that answers. */
export async function sendFaultyInputs(kind: Fault['kind'], nodes: readonly ChaosNode[]): Promise<void> {
  const send = async (hook: string): Promise<void> => {
    const input = `fault:${kind}:${hook}:${serial++}`
    // A node turns away an address that has sent a few of these, and the honest senders must not share that fate.
    const localAddress = SPARE_ADDRESSES[serial % SPARE_ADDRESSES.length]
    for (const { url } of nodes) {
      const path = hook === 'query' ? `/v1/query/${input}` : '/v1/txs'
      if (await isAnswered(url + path, localAddress, hook === 'query' ? undefined : input)) return
    }
  }
  await Promise.all(['check', 'execute', 'query'].map(send))
}

function isAnswered(
  url: string,
  localAddress: string | undefined,
  body: string | undefined,
): Promise<boolean> {
  const method = body === undefined ? 'GET' : 'POST'
  return new Promise((resolve) => {
    request(
      url,
      { method, localAddress, agent: false, signal: AbortSignal.timeout(REQUEST_MS_MAX) },
      (reply) => {
        reply.resume().on('close', () => resolve(reply.complete))
      },
    )
      .on('error', () => resolve(false))
      .end(body)
  })
}
