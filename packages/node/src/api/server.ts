import type { Log } from '@flexbft/core'
import { type ApiLimits, DEFAULT_API_LIMITS } from './admission/limits.js'
import { OriginGuard } from './admission/origin-guard.js'
import { boundAddressOf, createHttp } from './http/app.js'
import { ApiError } from './http/errors.js'
import type { Context } from './http/route.js'
import { batchRoute } from './routes/batch.js'
import { blockRoutes } from './routes/blocks.js'
import { commitRoutes } from './routes/commits.js'
import { eventsRoute } from './routes/events.js'
import { probeRoutes } from './routes/probes.js'
import { stateRoutes } from './routes/state.js'
import { statusRoutes } from './routes/status.js'
import { txRoutes } from './routes/txs.js'
import { ApiSession } from './session.js'
import type { ApiSource } from './source.js'

/** On stopping, how long the last answers may take to leave before their connections are cut. */
const GRACE_MS = 500

const ROUTES = [
  statusRoutes,
  txRoutes,
  batchRoute,
  commitRoutes,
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
  /** The origins of the web pages that may call this node; `loopback` stands for this machine's, `*` for all. */
  readonly corsOrigins: readonly string[]
  readonly log: Log
  readonly source: ApiSource
}

export interface Api {
  readonly url: string
  /** Ends waiting requests and streams, and frees the port. */
  stop(): Promise<void>
}

/** The API cannot listen. The message is one line, with the remedy. */
export class ListenError extends Error {
  override readonly name = 'ListenError'
}

/** Throws `ListenError`. */
export async function startApi(options: ApiOptions): Promise<Api> {
  const { host, port, source, log } = options
  const { slot } = source
  const limits = { ...DEFAULT_API_LIMITS, ...options.limits }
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
  await app.ready()
  try {
    await app.listen({ host, port })
  } catch (error) {
    await app.close()
    throw new ListenError(listenFault(error as NodeJS.ErrnoException, host, port), { cause: error })
  }
  slot.on('change', followSlot)
  followSlot()

  return {
    url: urlOf(host, boundAddressOf(app).port),
    async stop() {
      stopping = true
      slot.off('change', followSlot)
      followSlot()

      // A connection that carried a waiter or a stream falls idle only after `close` has looked for idle ones.
      const sweep = setInterval(() => app.server.closeIdleConnections(), 10)
      const cut = setTimeout(() => app.server.closeAllConnections(), GRACE_MS)
      await app.close()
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

function listenFault({ code, message }: NodeJS.ErrnoException, host: string, port: number): string {
  const failure = `the API cannot listen on ${host}:${port}`
  switch (code) {
    case 'EADDRINUSE':
      return `${failure}: the port is in use; stop the program that holds it, or choose another with api.port`
    case 'EACCES':
      return `${failure}: this user may not open that port; set api.port to one above 1023`
    case 'EADDRNOTAVAIL':
    case 'ENOTFOUND':
    case 'EAI_AGAIN':
      return `${failure}: that is not an address of this machine; set api.host to one that is, such as 127.0.0.1`
    default:
      return `${failure}: ${message}; check api.host and api.port`
  }
}
