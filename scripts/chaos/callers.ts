/** Callers that do a node no good: those that sit idle, and those whose input sets off a bug in the app. */
import { connect } from 'node:net'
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
    for (const { url } of nodes) {
      const init = { headers: { connection: 'close' }, signal: AbortSignal.timeout(REQUEST_MS_MAX) }
      const reply =
        hook === 'query'
          ? fetch(`${url}/v1/query/${input}`, init)
          : fetch(`${url}/v1/txs`, { ...init, method: 'POST', body: input })
      const isAnswered = await reply
        .then((answer) => answer.text())
        .then(
          () => true,
          () => false,
        )
      if (isAnswered) return
    }
  }
  await Promise.all(['check', 'execute', 'query'].map(send))
}
