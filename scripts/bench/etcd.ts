/** A three-member etcd on loopback with default settings, loaded over gRPC: the yardstick for this machine. */

import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { type ClientHttp2Session, connect } from 'node:http2'
import { setTimeout as sleep } from 'node:timers/promises'
import { required } from '@flexbft/core'
import { LatencyHistogram, type Percentiles } from '../../packages/tools/src/bench/latencies.js'
import { KEY_BYTES, keyOf, newRunName, randomValues } from '../../packages/tools/src/bench/workload.js'
import { freePorts } from '../../test/support/ports.js'
import { own, tempFolder } from '../../test/support/scope.js'
import { waitFor } from '../../test/support/wait.js'

const TX_BYTES = 250
const WARMUP_MS = 3000
/** Its default of 2 GB would end a long run. */
const QUOTA_BYTES = 8 * 1024 ** 3

export interface EtcdLoad {
  readonly putsPerRequest: number
  /** Requests kept in flight, or puts offered a second. */
  readonly pace: { readonly clients: number } | { readonly rate: number }
  readonly durationMs: number
}

export interface EtcdReport {
  readonly committedPerSecond: number
  readonly latency: Percentiles | null
}

export async function benchEtcd({ putsPerRequest, pace, durationMs }: EtcdLoad): Promise<EtcdReport> {
  const members = await startEtcd()
  const [run, values, latencies] = [newRunName(), randomValues(TX_BYTES - KEY_BYTES), new LatencyHistogram()]
  const startMs = performance.now()
  const [fromMs, toMs] = [startMs + WARMUP_MS, startMs + WARMUP_MS + durationMs]
  let [keys, requests, committed] = [0, 0, 0]

  async function put(intendedMs: (index: number) => number): Promise<void> {
    const puts = Array.from({ length: putsPerRequest }, () => {
      keys++
      return Buffer.concat([
        field(1, Buffer.from(keyOf(run, keys))),
        field(2, required(values[keys % values.length], 'a value')),
      ])
    })
    const member = required(members[requests++ % members.length], 'a member')
    if (putsPerRequest === 1) await call(member, 'Put', required(puts[0], 'the put'))
    else await call(member, 'Txn', Buffer.concat(puts.map((request) => field(2, field(2, request)))))

    const nowMs = performance.now()
    if (nowMs >= fromMs && nowMs < toMs) committed += putsPerRequest
    for (let index = 0; index < putsPerRequest; index++) {
      if (intendedMs(index) >= fromMs) latencies.add(nowMs - intendedMs(index))
    }
  }

  if ('clients' in pace) {
    const client = async (): Promise<void> => {
      for (let sentMs = performance.now(); sentMs < toMs; sentMs = performance.now()) await put(() => sentMs)
    }
    await Promise.all(Array.from({ length: pace.clients }, client))
  } else {
    const dueMs = (index: number): number => startMs + (1000 * index) / pace.rate
    const sent: Promise<void>[] = []
    for (let first = 0; dueMs(first) < toMs; first += putsPerRequest) {
      const waitMs = dueMs(first + putsPerRequest - 1) - performance.now()
      if (waitMs > 0) await sleep(waitMs)
      sent.push(put((index) => dueMs(first + index)))
    }
    await Promise.all(sent)
  }
  return { committedPerSecond: Math.round((1000 * committed) / durationMs), latency: latencies.percentiles() }
}

async function startEtcd(): Promise<ClientHttp2Session[]> {
  const [folder, basePort] = [tempFolder(), await freePorts(6)]
  const urlAt = (offset: number): string => `http://127.0.0.1:${basePort + offset}`
  const cluster = [0, 1, 2].map((index) => `m${index}=${urlAt(2 * index + 1)}`).join()

  return Promise.all(
    [0, 1, 2].map(async (index) => {
      const [clientUrl, peerUrl] = [urlAt(2 * index), urlAt(2 * index + 1)]
      const flags = {
        name: `m${index}`,
        'data-dir': `${folder}/m${index}`,
        'listen-client-urls': clientUrl,
        'advertise-client-urls': clientUrl,
        'listen-peer-urls': peerUrl,
        'initial-advertise-peer-urls': peerUrl,
        'initial-cluster': cluster,
        'quota-backend-bytes': QUOTA_BYTES,
      }
      const child = spawn(
        'etcd',
        Object.entries(flags).map(([name, value]) => `--${name}=${value}`),
        { stdio: 'ignore' },
      )
      await once(child, 'spawn').catch(() => {
        throw new Error("etcd is not on the PATH; install it, as Debian's etcd-server for one")
      })
      const closed = once(child, 'close')
      own(() => child.kill('SIGKILL') && closed)

      await waitFor('etcd to be healthy', async () => (await fetch(`${clientUrl}/health`)).ok)
      const session = connect(clientUrl)
      own(() => session.destroy())
      return session
    }),
  )
}

/** A length-delimited protobuf field, which is all that a put needs. */
function field(tag: number, bytes: Buffer): Buffer {
  const head = [(tag << 3) | 2]
  let length = bytes.length
  for (; length >= 0x80; length >>= 7) head.push((length & 0x7f) | 0x80)
  return Buffer.concat([Buffer.from([...head, length]), bytes])
}

function call(session: ClientHttp2Session, method: string, message: Buffer): Promise<void> {
  const prefix = Buffer.alloc(5)
  prefix.writeUInt32BE(message.length, 1)
  const headers = {
    ':method': 'POST',
    ':path': `/etcdserverpb.KV/${method}`,
    'content-type': 'application/grpc',
    te: 'trailers',
  }

  return new Promise((resolve, reject) => {
    const stream = session.request(headers).on('error', reject)
    const check = (reply: Record<string, unknown>): void => {
      if (reply['grpc-status'] === '0') resolve()
      else if ('grpc-status' in reply) reject(new Error(`etcd refused a ${method}: ${reply['grpc-message']}`))
    }
    stream.on('response', check).on('trailers', check).resume()
    stream.end(Buffer.concat([prefix, message]))
  })
}
