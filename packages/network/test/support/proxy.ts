import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { portOf } from './nodes.js'

/** Stands before a node. While it is cut, bytes vanish and neither end is told; those connections never recover. */
export async function startProxy(address, cleanUp) {
  const sockets = new Set()
  const pairs = new Set()
  let isCut = false

  const server = createServer((near) => {
    const far = connect(portOf(address), '127.0.0.1')
    const pair = { dead: isCut }
    pairs.add(pair)
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from)
      from.on('data', (data) => pair.dead || to.write(data))
      from.on('close', () => pair.dead || to.destroy())
      from.on('error', () => {})
    }
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  cleanUp(() => {
    server.close()
    for (const socket of sockets) socket.destroy()
  })

  return {
    address: address.replace(/tcp\/\d+/, `tcp/${server.address().port}`),
    cut() {
      isCut = true
      for (const pair of pairs) pair.dead = true
    },
    heal() {
      isCut = false
    },
  }
}
