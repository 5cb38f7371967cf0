import { once } from 'node:events'
import type { Log } from '@flexbft/core'
import { Housekeeping } from '@flexbft/network'
import { Connections } from './admission/connections.js'
import { type ApiLimits, DEFAULT_API_LIMITS, limitsWithin } from './admission/limits.js'
import { OriginGuard } from './admission/origin-guard.js'
import { boundAddressOf, createHttp } from './http/app.js'
import { ApiError } from './http/errors.js'
import { listen } from './http/listen.js'
import type { Context } from './http/route.js'
import { batchRoute } from './routes/batch.js'
import { blockRoutes } from './routes/blocks.js'
import { commitRoutes } from './routes/commits.js'
import { epochRoutes } from './routes/epochs.js'
import { eventsRoute } from './routes/events.js'
import { evidenceRoutes } from './routes/evidence.js'
import { probeRoutes } from './routes/probes.js'
import { stateRoutes } from './routes/state.js'
import { statusRoutes } from './routes/status.js'
import { txRoutes } from './routes/txs.js'
import { ApiSession } from './session.js'
import type { ApiSource } from './source.js'

/** On stopping, how long the last answers may take to leave before their connections are cut. */
const GRACE_MS = 500
/** How soon connections are closed after the host has lowered its limit. */
const TRIM_MS = 500

const ROUTES = [
  statusRoutes,
  txRoutes,
  batchRoute,
  commitRoutes,
  evidenceRoutes,
  epochRoutes,
  blockRoutes,
  stateRoutes,
  eventsRoute,
  probeRoutes,
]

export interface ApiOptions {
  readonly host: string
  /** 0 takes any free port. */
  readonly port: number
  readonly limits?: Partial<ApiLimits>
  /** How many connections the host has room for at this moment. Default: any number. */
  readonly connectionRoom?: () => number
  /** The origins of the web pages that may call this node; `loopback` stands for this machine's, `*` for all. */
  readonly corsOrigins: readonly string[]
  readonly log: Log
  readonly source: ApiSource
}

export interface Api {
  readonly url: string
  /** Whether a connection was closed for lack of room in the last few seconds. */
  readonly isFull: boolean
  /** Ends waiting requests and streams, and frees the port. */
  stop(): Promise<void>
}

/** Throws `ListenError`. */
export async function startApi(options: ApiOptions): Promise<Api> {
  const { host, port, source, log } = options
  const { slot } = source
  const { connectionRoom = () => Number.POSITIVE_INFINITY } = options
  const limits = limitsWithin({ ...DEFAULT_API_LIMITS, ...options.limits }, connectionRoom)
  const housekeeping = new Housekeeping(log)
  let session: ApiSession | undefined
  let stopping = false

  const unavailableReason = (): string => (stopping ? 'the node is shutting down' : slot.reason)
  const followSlot = (): void => {
    const engine = stopping ? undefined : slot.engine
    if (engine === session?.engine) return
    session?.close(
      engine === undefined ? unavailableReason() : 'the node has restarted its engine; ask again',
    )
    session = engine && new ApiSession(engine, limits, log)
  }
  const context: Context = {
    source,
    limits,
    session() {
      if (session === undefined) throw new ApiError('unavailable', unavailableReason())
      return session
    },
  }

  const routes = ROUTES.flatMap((make) => make(context))
  const app = createHttp(context, routes, new OriginGuard(options.corsOrigins, host), log)
  const connections = new Connections(app.server, limits, log)
  await app.ready()
  const listeners = await listen(app, host, port)
  for (const server of [app.server, ...listeners])
    server.on('error', (error) => connections.onAcceptError(error))
  const trim = housekeeping.every(TRIM_MS, 'close surplus connections', () => connections.trim())
  slot.on('change', followSlot)
  followSlot()

  return {
    url: urlOf(host, boundAddressOf(app).port),
    get isFull(): boolean {
      return connections.isFull
    },
    async stop() {
      stopping = true
      clearInterval(trim)
      for (const server of listeners) server.close()
      slot.off('change', followSlot)
      followSlot()

      // A connection that carried a waiter or a stream falls idle only after `close` has looked for idle ones.
      const sweep = housekeeping.every(10, 'close idle connections', () => app.server.closeIdleConnections())
      const cut = housekeeping.after(GRACE_MS, 'close connections', () => app.server.closeAllConnections())
      await Promise.all([app.close(), ...listeners.map((server) => once(server, 'close'))])
      clearInterval(sweep)
      clearTimeout(cut)
    },
  }
}

/** A wildcard cannot be dialled, so loopback stands for it. */
function urlOf(host: string, port: number): string {
  const dialled = host === '0.0.0.0' ? '127.0.0.1' : host === '::' ? '::1' : host
  return `http://${dialled.includes(':') ? `[${dialled}]` : dialled}:${port}`
}
