/** Real networks on loopback, each with a handler that checks signatures and records what it is given. */
import { randomBytes } from 'node:crypto'
import { messageFault } from '@flexbft/core'
import { onTestFinished, vi } from 'vitest'
import { testChain } from '../../../core/test/support/keys.js'
import { startNetwork } from '../../src/index.js'

export const fixture = testChain()
export const LOOPBACK = '/ip4/127.0.0.1/tcp/0'

export const until = (condition, timeout = 30_000) => vi.waitUntil(condition, { timeout, interval: 10 })

export function vote(signer, height = 1) {
  const block = { view: 1, height, hash: 'ab'.repeat(32) }
  return { type: 'vote', vote: { block, ...fixture.signAs(signer, { type: 'vote', block }) } }
}

export const forged = (signer, height = 1) => ({
  type: 'vote',
  vote: { ...vote(signer, height).vote, signature: '11'.repeat(64) },
})

export const txs = (count, payloadBytes) => ({
  type: 'txs',
  overdue: false,
  txs: Array.from({ length: count }, () => ({
    nonce: new Uint8Array(randomBytes(16)),
    expiresAtMs: 1,
    payload: new Uint8Array(randomBytes(payloadBytes)),
  })),
})

export async function startNode({
  index = undefined,
  chain = fixture,
  cleanUp = onTestFinished,
  ...options
} = {}) {
  const logs = []
  const logAt = (level) => (fields, message) => logs.push({ level, message, ...fields })
  const log = { debug: logAt('debug'), info: logAt('info'), warn: logAt('warn'), error: logAt('error') }

  const identitySeed = options.identitySeed ?? randomBytes(32)
  const network = await startNetwork({
    verifier: chain.verifier,
    identitySeed,
    validator:
      index === undefined
        ? undefined
        : {
            publicKey: chain.keys[index].publicKey,
            sign: chain.keys[index].sign,
          },
    listen: [LOOPBACK],
    discovery: false,
    log,
    ...options,
  })
  cleanUp(() => network.stop())

  const node = {
    network,
    identitySeed,
    logs,
    id: network.peerId,
    address: network.addresses()[0],
    received: [],
    connects: [],
    judge: (message) =>
      ['block', 'txs', 'refused'].includes(message.type) || !messageFault(chain.verifier, message)
        ? 'accept'
        : 'reject',
    answer: () => ({ type: 'repair', messages: [] }),
    peerIds: () => network.peers().map(({ id }) => id),
    knows: (other) => node.peerIds().includes(other.id),
    heard: ({ vote }) => node.received.filter(({ message }) => message.vote?.signature === vote.signature),
    warnings: () => logs.filter(({ level }) => level === 'warn' || level === 'error'),
  }
  node.handler = {
    onMessage(message, from) {
      node.received.push({ message, from })
      return node.judge(message)
    },
    onRequest: (request, from) => node.answer(request, from),
    onConnect: (peer) => node.connects.push(peer),
  }
  network.setHandler(node.handler)
  return node
}

export const linked = (...pairs) => until(() => pairs.every(([a, b]) => a.knows(b) && b.knows(a)))

/** Each node is a configured peer of the next. */
export async function startLine(...optionsOfEach) {
  const nodes = []
  for (const options of optionsOfEach) {
    nodes.push(await startNode({ peers: nodes.slice(-1).map(({ address }) => address), ...options }))
  }
  await linked(...nodes.slice(1).map((node, at) => [node, nodes[at]]))
  return nodes
}

export const withoutPeerId = (address) => address.replace(/\/p2p\/.*/, '')
export const portOf = (address) => Number(/\/tcp\/(\d+)/.exec(address)[1])
