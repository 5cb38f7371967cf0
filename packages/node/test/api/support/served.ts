import { DEFAULT_TIMING } from '@flexbft/core'
import { createParser } from 'eventsource-parser'
import { onTestFinished, vi } from 'vitest'
import { startApi } from '../../../src/api/server.js'
import { EngineSlot } from '../../../src/api/source.js'
import { Diagnosis } from '../../../src/diagnosis/diagnosis.js'
import { ScriptedEngine } from './scripted-engine.js'

export const until = (condition) => vi.waitUntil(condition, { timeout: 30_000, interval: 2 })

/** The real API, on a free port, over a scripted engine. It stops when the test ends. */
export async function serve({ genesis, store, engine: given, source = {}, ...options } = {}) {
  const engine = given ?? (await ScriptedEngine.open({ genesis, store }))
  const slot = new EngineSlot()
  slot.set(engine)

  const logged = []
  const note = (fields, message) => logged.push({ ...fields, message })
  const network = () => ({ peerId: 'self', addresses: [], peers: [], refused: [] })
  const log = { debug: note, info: note, warn: note, error: note }
  const diagnosis = new Diagnosis({
    slot,
    timing: DEFAULT_TIMING,
    network: source.network ?? network,
    log,
  })
  const api = await startApi({
    host: '127.0.0.1',
    port: 0,
    corsOrigins: [],
    log,
    source: { chain: engine.chain, slot, network, findings: () => diagnosis.findings(), ...source },
    ...options,
  })
  onTestFinished(() => api.stop())

  async function request(path, init) {
    const response = await fetch(api.url + path, init)
    const text = await response.text()
    const isJson = response.headers.get('content-type')?.includes('json') && text !== ''
    return { status: response.status, headers: response.headers, body: isJson ? JSON.parse(text) : text }
  }

  return {
    ...api,
    engine,
    slot,
    logged,
    request,
    get: async (path) => (await request(path)).body,
    post: (path, body, headers) => request(path, { method: 'POST', body, headers }),
    listen: (query, headers) => listen(`${api.url}/v1/events?${query}`, headers),
  }
}

/** An open event stream, whose events gather in `events`. */
async function listen(url, headers) {
  const controller = new AbortController()
  const response = await fetch(url, { headers, signal: controller.signal })
  if (!response.ok) return { status: response.status, body: await response.json() }

  const events = []
  const parser = createParser({
    onEvent: ({ event, id, data }) => events.push({ type: event, id, ...JSON.parse(data) }),
  })
  const stream = {
    status: response.status,
    events,
    text: '',
    close: () => controller.abort(),
    /** The first `count` events, each as `type height`. */
    async first(count) {
      await until(() => events.length >= count)
      return events.slice(0, count).map(({ type, height }) => `${type} ${height}`)
    },
  }
  const read = async () => {
    for await (const text of response.body.pipeThrough(new TextDecoderStream())) {
      stream.text += text
      parser.feed(text)
    }
    return 'cleanly'
  }
  stream.ended = read().catch(() => 'abruptly')
  return stream
}
