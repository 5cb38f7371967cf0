/** Puts routes on fastify, so that whatever goes wrong, at any layer, is answered in the one error shape. */

import { STATUS_CODES } from 'node:http'
import type { AddressInfo, Socket } from 'node:net'
import cors from '@fastify/cors'
import { type Log, required } from '@flexbft/core'
import fastify, { type FastifyError, type FastifyInstance, type FastifyReply } from 'fastify'
import { BufferBudget } from '../admission/buffer-budget.js'
import type { OriginGuard } from '../admission/origin-guard.js'
import { RateLimiter } from '../admission/rate-limiter.js'
import { askToReconnect, wouldGiveUp } from '../subscriptions/reconnect.js'
import { ApiError, toApiError } from './errors.js'
import { openApiDocument } from './openapi.js'
import type { Context, Route } from './route.js'

/** The request line and headers together. It leaves room for the longest state key, percent-encoded. */
export const HEAD_BYTES_MAX = 16 * 1024
/** How often Node looks for requests that are late, and so how late a 408 can be. */
const ARRIVAL_CHECK_MS = 250
/** A connection on which nothing moves for this long, beyond the longest wait, is closed. */
const SILENCE_MS_MAX = 60_000
const UNLIMITED_PATHS = new Set(['/health', '/ready'])

export function createHttp(
  context: Context,
  routes: readonly Route[],
  guard: OriginGuard,
  log: Log,
): FastifyInstance {
  const restPrefixes = routes.filter((route) => route.takesRest).map(({ path }) => path.replace(/\{.*/, ''))
  const streamPaths = new Set(routes.filter(isEventStream).map(({ path }) => path))
  const { arrivalMsMax } = context.limits
  const app = fastify({
    // Left at its 60 s, the headers' timeout would be the longer one, and Node would apply it to the whole request.
    http: {
      maxHeaderSize: HEAD_BYTES_MAX,
      headersTimeout: arrivalMsMax,
      requestTimeout: arrivalMsMax,
      connectionsCheckingInterval: ARRIVAL_CHECK_MS,
    },
    requestTimeout: arrivalMsMax,
    connectionTimeout: context.limits.timeoutMsMax + SILENCE_MS_MAX,
    bodyLimit: context.limits.batchBytesMax,
    return503OnClosing: false,
    exposeHeadRoutes: false,
    routerOptions: { maxParamLength: HEAD_BYTES_MAX },
    rewriteUrl: ({ url = '/' }) =>
      restPrefixes.some((prefix) => url.startsWith(prefix)) ? keepEscapes(url) : url,
    frameworkErrors: (_, __, reply) => refuse(reply, new ApiError('malformed', 'the URL is not valid')),
    clientErrorHandler: ({ code }, socket) => refuseUnparsed(code, socket, arrivalMsMax),
  })
  const buffers = new BufferBudget(Math.max(context.limits.bufferedBytesMax, context.limits.batchBytesMax))

  app.server.once('listening', () => guard.onListening(boundAddressOf(app)))
  if (guard.listed.length > 0) {
    app.register(cors, {
      origin: guard.listed.includes('*') ? '*' : (origin, answer) => answer(null, guard.lists(origin ?? '')),
      methods: ['GET', 'POST'],
      exposedHeaders: ['retry-after'],
      maxAge: 7200,
      strictPreflight: false,
    })
  }

  // Registered after the plugin has loaded, so that a browser may read a refusal too.
  app.after(() => {
    const rateLimiter = new RateLimiter(context.limits)
    app.addHook('onRequest', (request, reply, done) => {
      reply.header('x-content-type-options', 'nosniff')
      // A body is bytes, whatever its sender calls it.
      if (request.method !== 'GET') request.raw.headers['content-type'] = 'application/octet-stream'
      const address = request.socket.remoteAddress ?? ''
      const isLimited = !UNLIMITED_PATHS.has(request.url)
      done(
        guard.refusalOf(request.raw) ??
          (isLimited ? rateLimiter.take(address, performance.now()) : undefined),
      )
    })
    app.addHook('onSend', (request, reply, payload, done) => {
      const refusal = buffers.holdReply(
        request,
        reply,
        (payload as string | Uint8Array | undefined)?.length ?? 0,
      )
      if (refusal === undefined) done(null, payload)
      else done(refusal)
    })
    addRoutes(app, routes)
  })

  app.removeAllContentTypeParsers()
  app.addContentTypeParser('application/octet-stream', (request, body, done) =>
    buffers.readBody(request, body, done),
  )

  app.setNotFoundHandler((request, reply) => {
    const [path = ''] = request.originalUrl.split('?')
    const isRead = request.method === 'GET' || request.method === 'HEAD'
    const asset = isRead ? context.source.asset?.(path) : undefined
    if (asset !== undefined) return reply.headers(asset.headers).send(asset.body)

    const message = `no route ${request.method} ${path.slice(0, 200)}; /openapi.json lists the routes`
    return refuse(reply, new ApiError('unknown', message))
  })

  app.setErrorHandler((error: FastifyError, request, reply) => {
    const refusal = error.statusCode === 400 ? new ApiError('malformed', error.message) : toApiError(error)
    if (refusal.code === 'internal')
      log.error({ err: error, route: request.routeOptions.url }, 'a request failed')
    const isStream = streamPaths.has(request.routeOptions.url ?? '')
    return isStream && wouldGiveUp(request, refusal) ? askToReconnect(reply, refusal) : refuse(reply, refusal)
  })

  return app
}

/** For a server that is listening. */
export function boundAddressOf({ server }: FastifyInstance): AddressInfo {
  const address = server.address()
  return required(typeof address === 'string' ? undefined : address, "the API's TCP address")
}

function addRoutes(app: FastifyInstance, routes: readonly Route[]): void {
  for (const route of routes) {
    const { method, path, takesRest, body, handle } = route
    app.route({
      method,
      url: path.replace(/\{(\w+)\}/g, takesRest ? '*' : ':$1'),
      config: { bodyBytesMax: body && (() => body.bytesMax) },
      exposeHeadRoute: !isEventStream(route),
      handler: async (request, reply) => handle(request, reply),
    })
  }

  let document: object | undefined
  app.get('/openapi.json', async () => {
    document ??= openApiDocument(routes)
    return document
  })
}

function isEventStream({ replies }: Route): boolean {
  return replies[200] === 'text/event-stream'
}

/** The router decodes a path as UTF-8, and a key may be any bytes. So the escapes are kept for the route. */
function keepEscapes(url: string): string {
  return url.replace(/^[^?]*/, (path) => path.replaceAll('%', '%25'))
}

function refuse(reply: FastifyReply, error: ApiError): FastifyReply {
  if (error.status === 429 || error.status === 503) reply.header('retry-after', '1')
  return reply.code(error.status).type('application/json; charset=utf-8').send(error.reply)
}

/** For what Node's parser gives up on. There is no request then, only a socket. */
function refuseUnparsed(code: string, socket: Socket, arrivalMsMax: number): void {
  if (!socket.writable || code === 'ECONNRESET') {
    socket.destroy()
    return
  }

  const { status, reply } = unparsedFault(code, arrivalMsMax)
  const body = JSON.stringify(reply)
  const head = [
    `HTTP/1.1 ${status} ${STATUS_CODES[status]}`,
    'content-type: application/json; charset=utf-8',
    `content-length: ${body.length}`,
    'connection: close',
  ]
  socket.end(`${head.join('\r\n')}\r\n\r\n${body}`, () => socket.destroy())
}

function unparsedFault(code: string, arrivalMsMax: number): ApiError {
  switch (code) {
    case 'HPE_HEADER_OVERFLOW':
      return new ApiError('too-large', `the URL and headers are over the limit of ${HEAD_BYTES_MAX} bytes`)
    case 'ERR_HTTP_REQUEST_TIMEOUT':
      return new ApiError('request-timeout', `the request did not arrive within ${arrivalMsMax / 1000} s`)
    default:
      return new ApiError(
        'malformed',
        'the request is not valid HTTP; percent-encode spaces and accents in a URL',
      )
  }
}
