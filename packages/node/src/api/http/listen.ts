import { lookup } from 'node:dns/promises'
import { once } from 'node:events'
import { createServer, type Server } from 'node:net'
import type { FastifyInstance } from 'fastify'
import { boundAddressOf } from './app.js'

/** The API cannot listen. The message is one line, with the remedy. */
export class ListenError extends Error {
  override readonly name = 'ListenError'
}

/**
 * `localhost` may be two addresses. fastify would serve the second from a server of its own, out of reach of the
 * limits, so its connections are handed to the one server. Returns such further listeners. Throws `ListenError`.
 */
export async function listen(app: FastifyInstance, host: string, port: number): Promise<Server[]> {
  try {
    const found = host === 'localhost' ? await lookup(host, { all: true }) : []
    const [first = host, ...others] = new Set(found.map(({ address }) => address))
    await app.listen({ host: first, port })
    return (await Promise.all(others.map((address) => listenAlso(app, address)))).flat()
  } catch (error) {
    await app.close()
    throw new ListenError(listenFault(error as NodeJS.ErrnoException, host, port), { cause: error })
  }
}

/** A machine may name an address that it cannot listen on, such as `::1` without IPv6. */
function listenAlso(app: FastifyInstance, host: string): Promise<Server[]> {
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (socket) =>
    app.server.emit('connection', socket),
  )
  return once(server.listen({ host, port: boundAddressOf(app).port }), 'listening').then(
    () => [server],
    () => [],
  )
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
