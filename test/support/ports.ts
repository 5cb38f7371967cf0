import { randomInt } from 'node:crypto'
import { createServer } from 'node:net'
import { own } from './scope.js'

// Below the ports that the system gives to outgoing connections, and above those that fetch refuses.
const FIRST_PORT = 11_000
const BLOCK_PORTS = 100
const BLOCK_COUNT = 200

/** Resolves with the listening server, or with undefined if the port is taken. */
export function occupy(port) {
  return new Promise((resolve) => {
    const server = createServer((socket) => socket.destroy()).once('error', () => resolve(undefined))
    server.listen(port, '127.0.0.1', () => {
      own(() => close(server))
      resolve(server.unref())
    })
  })
}

/**
 * The first of `count` free ports in a row. The port below them is held as a lock, so that no other run on
 * this machine takes them, even while their node is down.
 */
export async function freePorts(count) {
  if (count >= BLOCK_PORTS) throw new RangeError(`at most ${BLOCK_PORTS - 1} ports in a row`)

  for (let attempt = 0; attempt < 100; attempt++) {
    const lock = FIRST_PORT + BLOCK_PORTS * randomInt(BLOCK_COUNT)
    if ((await occupy(lock)) === undefined) continue

    const probes = await Promise.all(Array.from({ length: count }, (_, index) => occupy(lock + 1 + index)))
    await Promise.all(probes.filter(Boolean).map(close))
    if (probes.every(Boolean)) return lock + 1
  }
  throw new Error(`found no ${count} free ports`)
}

function close(server) {
  return new Promise((resolve) => server.close(resolve))
}
