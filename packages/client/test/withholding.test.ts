/** Nodes that forge no signature, and mislead by what they choose to show. */
import { expect, test } from 'vitest'
import { ViolationError, verifyReply } from '../src/public.js'
import { clientOf, failureOf, liar, serve, take, until } from './support/liar.js'

/** Two nodes that share blocks 1 and 2, and each commit their own block 3 and `count` more. */
async function forks(count, rightVoters) {
  const nodes = await Promise.all([serve(), serve()])
  const timeMs = Date.now()
  const ids = nodes.map(({ engine }, side) => {
    engine.commit({ timeMs })
    const id = engine.submit(`side=${side}`)
    const voters = side === 0 ? [0, 1, 2] : rightVoters
    for (let added = 0; added < 2 + side * count; added++) engine.certify({ voters })
    return id
  })
  return { nodes, id: ids[0] }
}

test('old state under a proof that runs through a new block is stale', async () => {
  const node = await serve()
  node.engine.submit('a=old')
  node.engine.commit()
  const old = await node.get('/v1/state/a')
  node.engine.submit('a=new')
  node.engine.commit()
  old.proof.commit = (await node.get('/v1/commit?height=1')).proof
  const lying = await liar(node, (reply, path) => path.includes('/state/') && Object.assign(reply, old))

  const { value } = await clientOf([lying, node], { staleAfterMs: 600_000 }).get('a')
  expect([Buffer.from(value).toString(), lying.asked.length]).toEqual(['new', 1])
})

test.each([
  ['quorum:3', true],
  ['final:4', false],
])('strongestRule under %s throws when another block is proved at the height', async (rule, isKept) => {
  const { nodes, id } = await forks(0, [0, 1, 2, 3])
  const client = clientOf(nodes, { rule })

  const violation = await failureOf(client.strongestRule(id))
  expect(violation).toBeInstanceOf(ViolationError)
  expect([violation.first.hash, violation.second.hash]).toEqual(
    nodes.map(({ engine }) => engine.blocks.canonical(3).hash),
  )
  expect(client.violation).toBe(isKept ? violation : undefined)
})

test('strongestRule throws the violation that the client holds', async () => {
  const { nodes, id } = await forks(0, [0, 1, 3])
  const client = clientOf(nodes)
  const violation = await failureOf(client.crossCheck())
  expect(await failureOf(client.strongestRule(id))).toBe(violation)
})

test('crossCheck fails while it holds a commit that it cannot link', async () => {
  const { nodes } = await forks(5, [0, 1, 3])
  const hiding = await liar(nodes[1], (reply, path) => path.includes('ancestors') && reply.path.pop())
  const client = clientOf([nodes[0], hiding])
  await client.latest()

  expect(await failureOf(client.crossCheck())).toMatchObject({
    code: 'unlinked',
    failures: [{ node: hiding.url }],
  })
})

test('a subscription does not begin at an old commit', async () => {
  const node = await serve()
  node.engine.commit({ timeMs: Date.now() - 600_000 })
  const old = await node.get('/v1/commit')
  node.engine.commit()
  let lies = 2
  const lying = await liar(node, (reply, path) => {
    if (path.includes('/commit') && lies-- > 0) Object.assign(reply, old)
  })

  const blocks = clientOf(lying, { staleAfterMs: 120_000 }).subscribe()
  const next = blocks.next()
  await until(() => lying.asked.some((path) => path.includes('/events')))
  node.engine.certify()
  expect((await next).value.height).toBe(4)
  await blocks.return()
})

test('a node that holds back the block after an old one is left long before staleAfterMs', async () => {
  const node = await serve()
  node.engine.commit({ timeMs: Date.now() - 7_200_000 })
  node.engine.commit()
  const dripping = await liar(node, ({ height }) => height === 1)

  const blocks = clientOf([dripping, node], {
    staleAfterMs: 3_600_000,
    requestTimeoutMs: 3_600_000,
  }).subscribe({ from: 1 })
  expect((await take(blocks, 3)).map(({ height }) => height)).toEqual([1, 2, 3])
  await blocks.return()
})

test('a lone surrogate does not pass for U+FFFD', async () => {
  const node = await serve()
  const id = node.engine.submit('\uFFFD=1')
  node.engine.commit()
  const lying = await liar(node, (event) => {
    event.outcomes[0] = event.outcomes[0].replace('\uFFFD', '\uD800')
  })
  const blocks = clientOf(lying).subscribe({ from: 1, txs: true })
  expect((await failureOf(blocks.next())).message).toContain('not well-formed text')

  const reply = await node.get(`/v1/txs/${id}`)
  reply.events[0].attributes.key = '\uD800'
  const options = { genesis: node.engine.chain.genesis, rule: 'quorum:3' }
  expect(() => verifyReply(reply, options)).toThrow(/does not hold this transaction/)
})
