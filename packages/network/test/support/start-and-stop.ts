/** Connects two networks, stops them in the middle of their work, and prints what is still open. */
import { setTimeout as sleep } from 'node:timers/promises'
import { testChain } from '../../../core/test/support/keys.js'
import { startNetwork } from '../../src/index.js'

const { verifier } = testChain()
const log = { debug() {}, info() {}, warn() {}, error() {} }
const start = (seed, peers) =>
  startNetwork({
    verifier,
    identitySeed: Buffer.alloc(32, seed),
    listen: ['/ip4/127.0.0.1/tcp/0'],
    peers,
    log,
  })

const a = await start(1, [])
const b = await start(2, a.addresses())
while (a.peers().length === 0 || b.peers().length === 0) await sleep(10)

a.broadcast({ type: 'interest', durationMs: 1, timeMs: 1 })
a.request(b.peerId, { type: 'repair' }).catch(() => {})
await Promise.all([a.stop(), b.stop()])

// libp2p's queues announce that they are empty a millisecond later.
for (let turn = 0; turn < 3; turn++) await sleep(2)
console.log(JSON.stringify(process.getActiveResourcesInfo()))
