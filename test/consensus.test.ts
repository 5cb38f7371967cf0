/** Four validators, each a process, under every rule and through crashes. */
import { Chain, parseGenesis, parseRule, Verifier, verifyCommit } from '@flexbft/core'
import { describe, expect, test } from 'vitest'
import { verify } from '../packages/core/test/support/keys.js'
import { startTestnet, waitFor } from './support/index.js'

/** Where a test says that the view does not change, a busy machine must not be able to change it. */
const PATIENT = { consensus: { timeout: '30s', censorship: '60s' } }

async function hashesUpTo(node, height) {
  const heights = Array.from({ length: height }, (_, index) => index + 1)
  return Promise.all(heights.map(async (at) => (await node.get(`/v1/blocks/${at}`)).hash))
}

async function expectStillCommitted(node, receipts, rule) {
  await node.waitForCommit(Math.max(...receipts.map(({ height }) => height)), rule)
  for (const { id, height, blockHash } of receipts) {
    expect(await node.get(`/v1/txs/${id}?rule=${rule}`)).toMatchObject({
      status: 'committed',
      height,
      blockHash,
    })
  }
}

async function followerOf(testnet) {
  const leader = await testnet.leader()
  return testnet.nodes.findLast((node) => node !== leader)
}

describe('a chain of four validators', () => {
  test('clients under every rule see one chain, and a sync commit takes at least 2Δ', async () => {
    const { nodes, genesis } = await startTestnet()
    const chain = new Chain(parseGenesis(genesis))
    const rules = ['quorum:3', 'quorum:4', 'sync:200ms', 'sync:700ms', 'final:4']

    const receipts = await Promise.all(
      rules.map(async (rule, index) => {
        const sentAtMs = performance.now()
        const receipt = await nodes[index % 4].send(`key${index}=${rule}`, rule)
        return { ...receipt, tookMs: performance.now() - sentAtMs }
      }),
    )
    expect(receipts[2].tookMs).toBeGreaterThanOrEqual(400)
    expect(receipts[3].tookMs).toBeGreaterThanOrEqual(1400)

    const top = Math.max(...receipts.map(({ height }) => height))
    for (const [index, rule] of rules.entries()) {
      const node = nodes[(index + 1) % 4]
      const { height, hash, proof } = await node.waitForCommit(top, rule)
      expect(verifyCommit(new Verifier(chain, verify), proof, parseRule(rule, chain))).toMatchObject({
        height,
        hash,
      })

      await nodes[0].waitForCommit(height)
      expect(await hashesUpTo(node, height)).toEqual(await hashesUpTo(nodes[0], height))
      await expectStillCommitted(node, receipts, rule)
      expect(await node.query('key1', rule)).toBe('quorum:4')
    }
  })

  test('with a follower killed quorum:4 waits, and covers everything after its restart', async () => {
    const testnet = await startTestnet({ settings: PATIENT })
    const follower = await followerOf(testnet)
    const [node, other] = testnet.nodes.filter((some) => some !== follower)
    const { view } = await node.status()
    await follower.kill()

    const receipts = [await node.send('a=1', 'quorum:3'), await other.send('b=2', 'sync:100ms')]
    const strict = await node.request('/v1/txs?rule=quorum:4&timeout=2s', { method: 'POST', body: 'c=3' })
    expect(strict.status).toBe(504)
    expect((await node.commit('quorum:4')).height).toBeLessThan(receipts[0].height)
    expect(await node.query('a', 'quorum:4')).toBeNull()
    expect(await node.query('a', 'quorum:3')).toBe('1')

    const waiting = node.send('d=4', 'quorum:4')
    await follower.start()
    receipts.push(await waiting)
    for (const some of testnet.nodes) {
      await expectStillCommitted(some, receipts, 'quorum:4')
      expect(await some.query('c', 'quorum:4')).toBe('3')
      expect((await some.status()).view).toBe(view)
    }
  })

  test('with the leader killed the view changes, no commit is lost, and a transaction sent meanwhile commits', async () => {
    const testnet = await startTestnet()
    const leader = await testnet.leader()
    const others = testnet.nodes.filter((node) => node !== leader)
    const { view } = await leader.status()
    const receipts = await Promise.all(testnet.nodes.map((node, index) => node.send(`before${index}=x`)))
    receipts.push(await leader.send('last=x'))
    await leader.kill()

    receipts.push(...(await Promise.all(others.map((node, index) => node.send(`meanwhile${index}=x`)))))
    for (const node of others) {
      expect((await node.status()).view).toBeGreaterThan(view)
      await expectStillCommitted(node, receipts, 'quorum:3')
    }

    await leader.start()
    await expectStillCommitted(leader, receipts, 'quorum:4')
  })

  test('with all four killed under load, the chain resumes with every committed transaction', async () => {
    const testnet = await startTestnet()
    const receipts = []

    for (const round of [1, 2]) {
      const senders = Array.from({ length: 16 }, async (_, sender) => {
        for (let count = 0; count < 1000; count++) {
          const key = `${round}-${sender}-${count}`
          receipts.push({ key, ...(await testnet.nodes[sender % 4].send(`${key}=${'x'.repeat(200)}`)) })
        }
      })
      const ended = Promise.allSettled(senders)
      await waitFor('the load to be under way', () => receipts.length >= round * 64)
      await Promise.all(testnet.nodes.map((node) => node.kill()))
      await ended
      await testnet.start()
    }

    const { height } = await testnet.nodes[0].send('after=restart', 'quorum:4')
    for (const [index, node] of testnet.nodes.entries()) {
      await node.waitForCommit(height, 'quorum:4')
      const share = receipts.filter((_, at) => at % 4 === index)
      await expectStillCommitted(node, share, 'quorum:4')
      for (const { key } of share) expect(await node.query(key)).toBe('x'.repeat(200))
      expect(await node.get('/v1/evidence')).toMatchObject({ evidence: [] })
    }
  })

  test('a validator paused for 20 s votes again', async () => {
    const testnet = await startTestnet()
    const follower = await followerOf(testnet)
    const node = testnet.nodes.find((some) => some !== follower)

    follower.pause()
    const pausedAtMs = performance.now()
    const receipts = [await node.send('during=pause')]
    await waitFor('the pause to have lasted 20 s', () => performance.now() - pausedAtMs >= 20_000)
    expect((await node.commit('quorum:4')).height).toBeLessThan(receipts[0].height)

    follower.resume()
    receipts.push(await follower.send('after=pause', 'quorum:4'))
    await expectStillCommitted(node, receipts, 'quorum:4')
    await expectStillCommitted(follower, receipts, 'sync:100ms')
  })

  test('one idempotency key makes one transaction at any node, and no key makes two', async () => {
    const { nodes } = await startTestnet()
    const retry = (node) =>
      node.get('/v1/txs?rule=quorum:3', {
        method: 'POST',
        body: 'once=1',
        headers: { 'idempotency-key': 'order-7' },
      })

    const receipts = await Promise.all(nodes.map(retry))
    receipts.push(await retry(nodes[0]))
    expect(receipts).toEqual(receipts.map(() => receipts[0]))

    const [first, second] = await Promise.all([nodes[0].send('twice=1'), nodes[0].send('twice=1')])
    expect(first.id).not.toBe(second.id)

    const { height } = await nodes[0].commit()
    const ids = []
    for (let at = 1; at <= height; at++)
      ids.push(...(await nodes[0].get(`/v1/blocks/${at}`)).txs.map(({ id }) => id))
    expect(ids.sort()).toEqual([receipts[0].id, first.id, second.id].sort())
  })
})
