import { describe, expect, test } from 'vitest'
import { ViolationError, verifyReply } from '../src/public.js'
import { clientOf, failureOf, liar, serve, take } from './support/liar.js'

const THREE = [0, 1, 2]
const heightsOf = (commits) => commits.map(({ height }) => height)

/** Two nodes that share blocks 1 and 2, after which each has its own fork, committed under quorum:3 to a height. */
async function split(leftHeight, rightHeight) {
  const nodes = await Promise.all([serve(), serve()])
  const timeMs = Date.now()
  for (const [side, { engine }] of nodes.entries()) {
    engine.commit({ timeMs })
    engine.submit(`side=${side}`)
    const voters = [0, 1, 2 + side]
    while (engine.blocks.head.height <= [leftHeight, rightHeight][side]) engine.certify({ voters })
  }
  return nodes
}

describe('two conflicting commits are a violation that holds both proofs', () => {
  test.each([
    [5, 5],
    [5, 6],
    [6, 5],
    [4, 9],
    [9, 4],
  ])('at heights %i and %i', async (leftHeight, rightHeight) => {
    const nodes = await split(leftHeight, rightHeight)
    const client = clientOf(nodes)
    expect((await client.latest()).height).toBe(leftHeight)

    const violation = await failureOf(client.crossCheck())
    expect(violation).toBeInstanceOf(ViolationError)
    expect(heightsOf([violation.first, violation.second])).toEqual([leftHeight, rightHeight])
    expect(violation.witness === null).toBe(Math.abs(leftHeight - rightHeight) <= 1)
    for (const { height, hash, proof } of [violation.first, violation.second]) {
      verifyReply({ height, hash, proof }, { genesis: client.chain.genesis, rule: 'quorum:3' })
    }

    expect(client.violation).toBe(violation)
    expect(await failureOf(client.get('side'))).toBe(violation)
    expect(await failureOf(client.send('a=1'))).toBe(violation)
    expect(nodes.map(({ engine }) => engine.pool.size)).toEqual([0, 0])
  })

  test('also when both arrive at once, as a client turns to too weak a rule', async () => {
    const client = clientOf(await split(6, 9), { rule: 'quorum:4' })
    expect(await failureOf(client.setRule('quorum:3'))).toBeInstanceOf(ViolationError)
    expect([client.rule, client.violation]).toEqual(['quorum:4', undefined])
  })

  test('but a stricter client sees none, and nor does one whose nodes are merely apart', async () => {
    expect((await clientOf(await split(4, 9), { rule: 'quorum:4' }).crossCheck()).height).toBe(1)
    expect((await clientOf(await split(2, 9)).crossCheck()).height).toBe(9)
  })
})

test("a node cannot hide a fork by naming the client's block as an ancestor", async () => {
  const node = await serve()
  const trunk = node.engine.certify()
  const lost = node.engine.commit({ voters: THREE })
  const lying = await liar(
    node,
    (reply, path) => path.includes('ancestors') && Object.assign(reply, { hash: lost.hash }),
  )
  const client = clientOf(lying, { allowGaps: true })
  await client.latest()
  node.engine.certify({ parent: trunk, view: 2 })
  await node.engine.grow(5)

  expect((await failureOf(client.latest())).code).toBe('unlinked')
  expect(client.newest.hash).toBe(lost.hash)
})

test('a gap that no node can bridge is refused, unless gaps are allowed', async () => {
  const store = { stateRetentionBlocks: 2, blockRetention: 4, settleBlocks: 1, prunedAncestryBlocks: 0 }
  const node = await serve({ genesis: { params: { txWindow: '10s' } }, store })
  node.engine.commit({ timeMs: Date.now() - 60_000 })
  const [strict, lenient] = [false, true].map((allowGaps) => clientOf(node, { allowGaps }))
  await Promise.all([strict.latest(), lenient.latest()])
  node.engine.commit({ timeMs: Date.now() - 50_000 })
  await node.engine.grow(30)

  expect((await failureOf(strict.latest())).code).toBe('unlinked')
  expect((await lenient.latest()).height).toBe(33)
})

describe('setRule', () => {
  /** A client under quorum:3 that has followed blocks 1 to 5, with a receipt from block 3. */
  async function onLosingFork() {
    const node = await serve()
    const { engine } = node
    const client = clientOf(node)
    engine.commit()
    const trunk = engine.blocks.head
    const id = await client.submit('paid=yes')
    engine.commit({ voters: THREE })
    engine.commit({ voters: THREE })
    await client.wait(id)
    const blocks = client.subscribe({ from: 1 })
    await take(blocks, 5)
    return { engine, client, trunk, id, blocks }
  }

  test('after a violation it reads the chain again, and reports what was reverted', async () => {
    const { engine, client, trunk, id, blocks } = await onLosingFork()
    const won = engine.commit({ parent: trunk, view: 2 })
    const violation = await failureOf(blocks.next())
    expect([violation.first.height, violation.second.hash]).toEqual([3, won.hash])

    const change = await client.setRule('quorum:4')
    expect(change).toMatchObject({
      newest: { hash: won.hash },
      lastKept: { hash: trunk.hash },
      revertedTxs: [id],
    })
    expect([heightsOf(change.reverted), change.unconfirmed]).toEqual([[3, 4, 5], []])
    expect([client.rule, client.violation, client.newest.height]).toEqual(['quorum:4', undefined, 3])
    expect((await client.get('paid')).value).toBeUndefined()
  })

  test('what the new rule has not reached is unconfirmed, and the next change settles it', async () => {
    const { engine, client, trunk, id, blocks } = await onLosingFork()
    const following = failureOf(blocks.next())
    const early = await client.setRule('quorum:4')
    expect([early.lastKept.height, early.reverted, heightsOf(early.unconfirmed)]).toEqual([
      1,
      [],
      [2, 3, 4, 5],
    ])
    expect((await following).code).toBe('rule-changed')

    engine.certify({ parent: trunk, view: 2 })
    await engine.grow(6)
    const late = await client.setRule('quorum:4')
    expect([late.lastKept.height, heightsOf(late.reverted), late.unconfirmed]).toEqual([2, [3, 4, 5], []])
    expect(late.revertedTxs).toEqual([id])
  })

  test('with no fork, all is kept; and a change that fails changes nothing', async () => {
    const { engine, client, blocks } = await onLosingFork()
    await expect(client.setRule('quorum:5')).rejects.toThrow(/use quorum:3 to quorum:4/)
    expect(await failureOf(client.setRule('quorum:4', { signal: AbortSignal.abort('no') }))).toBe('no')
    engine.commit()
    expect((await blocks.next()).value).toMatchObject({ height: 6, rule: 'quorum:3' })

    expect(await client.setRule('quorum:4')).toMatchObject({
      reverted: [],
      unconfirmed: [],
      newest: { height: 7 },
    })
  })
})
