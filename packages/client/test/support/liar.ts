import { once } from 'node:events'
import { createServer } from 'node:http'
import { onTestFinished } from 'vitest'
import { Client } from '../../src/public.js'

export { serve, until } from '../../../node/test/api/support/served.js'

export function clientOf(nodes, options = {}) {
  const all = [nodes].flat()
  const { genesis } = all.find(({ engine }) => engine !== undefined).engine.chain
  return new Client({ genesis, nodes: all.map(({ url }) => url), ...options })
}

/** A server that answers as `handle` does. It stops when the test ends. */
export async function fakeNode(handle) {
  const node = { asked: [] }
  const server = createServer((request, response) => {
    node.asked.push(request.url)
    Promise.resolve(handle(request, response)).catch(() => response.destroy())
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => {
    server.close()
    server.closeAllConnections()
  })
  return Object.assign(node, { url: `http://127.0.0.1:${server.address().port}` })
}

/**
 * Relays reads to an honest node, and passes each reply and each event through `alter(json, path)`, which changes
 * it in place. An event for which it returns `false` is left out.
 */
export async function liar(honest, alter) {
  const node = await fakeNode(async (request, response) => {
    const upstream = await fetch(honest.url + request.url)
    response.writeHead(upstream.status, { 'content-type': upstream.headers.get('content-type') })
    if (!request.url.startsWith('/v1/events')) {
      const reply = await upstream.json()
      alter(reply, request.url)
      return response.end(JSON.stringify(reply))
    }

    let rest = ''
    for await (const text of upstream.body.pipeThrough(new TextDecoderStream())) {
      const frames = (rest + text).split('\n\n')
      rest = frames.pop()
      for (const [, head, data] of frames.map((frame) => /^(.*data: )(.*)$/s.exec(frame) ?? [])) {
        const event = data && JSON.parse(data)
        if (event && alter(event, request.url) !== false)
          response.write(`${head}${JSON.stringify(event)}\n\n`)
      }
    }
    return response.end()
  })
  return Object.assign(node, { engine: honest.engine })
}

export async function take(blocks, count) {
  const taken = []
  while (taken.length < count) taken.push((await blocks.next()).value)
  return taken
}

export const failureOf = (promise) =>
  promise.then(
    (value) => Promise.reject(new Error(`expected a failure, and got ${JSON.stringify(value)}`)),
    (error) => error,
  )
