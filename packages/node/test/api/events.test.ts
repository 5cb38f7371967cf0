import { once } from 'node:events'
import { get as httpGet } from 'node:http'
import { replies } from '@flexbft/replies'
import { expect, test } from 'vitest'
import { frameOf } from '../../src/api/subscriptions/event-stream.js'
import { serve, until } from './support/served.js'

const THREE = [0, 1, 2]

test('every block comes in order, from a height or from now', async () => {
  const { listen, engine } = await serve()
  engine.commit()
  engine.commit()
  const [old, fresh, ahead] = await Promise.all(['from=0', '', 'from=5'].map((query) => listen(query)))
  engine.commit()

  expect(await old.first(6)).toEqual([0, 1, 2, 3, 4, 5].map((height) => `commit ${height}`))
  expect(await fresh.first(2)).toEqual(['commit 4', 'commit 5'])
  expect(await ahead.first(1)).toEqual(['commit 5'])
  expect(old.events.map(({ hash }) => hash)).toEqual(
    [0, 1, 2, 3, 4, 5].map((at) => engine.blocks.canonical(at).hash),
  )
})

test('a stream that has sent nothing yet already has an id to resume from', async () => {
  const { listen, engine } = await serve()
  const block = engine.commit()
  const stream = await listen('')
  await until(() => stream.text.includes(`id: 1:${block.hash}\n`))
  expect(stream.events).toEqual([])
})

test('a fork is a revert for the rule that had committed it, and nothing for a stricter one', async () => {
  const { listen, engine } = await serve()
  engine.commit()
  const trunk = engine.blocks.head
  const [lax, strict] = await Promise.all(
    ['rule=quorum:3&from=1', 'rule=quorum:4&from=1'].map((query) => listen(query)),
  )
  const lost = [engine.certify({ voters: THREE }), engine.commit({ voters: THREE })]
  await lax.first(4)

  const won = engine.certify({ parent: trunk, view: 2 })
  expect((await lax.first(5)).at(-1)).toBe('revert 2')
  expect(replies.revertEvent.parse(lax.events[4])).toEqual({
    height: 2,
    hash: trunk.hash,
    blocks: lost.map(({ height, hash }) => ({ height, hash })),
  })

  engine.certify()
  expect((await lax.first(6)).at(-1)).toBe('commit 3')
  expect(await strict.first(3)).toEqual(['commit 1', 'commit 2', 'commit 3'])
  expect([lax.events[5].hash, strict.events[2].hash]).toEqual([won.hash, won.hash])
})

test('a final commit is not reverted when the chain forks away from it', async () => {
  const { listen, get, engine } = await serve()
  const trunk = engine.certify()
  const block = engine.commit()
  const child = engine.blocks.head
  engine.finalize(block)
  const stream = await listen('rule=final:4&from=2')
  await stream.first(1)

  engine.commit({ parent: trunk, view: 2 })
  await get('/v1/status')
  engine.finalize(child)
  expect(await stream.first(2)).toEqual(['commit 2', 'commit 3'])
})

test('Last-Event-ID resumes exactly, also across a revert that happened while away', async () => {
  const { listen, engine } = await serve()
  const trunk = engine.certify()
  engine.commit({ voters: THREE })
  const before = await listen('from=1')
  await before.first(2)
  before.close()

  const plain = await listen('from=1', { 'last-event-id': before.events[0].id })
  expect(await plain.first(1)).toEqual(['commit 2'])

  engine.commit({ parent: trunk, view: 2 })
  engine.certify()
  const after = await listen('', { 'last-event-id': before.events[1].id })
  expect(await after.first(3)).toEqual(['revert 1', 'commit 2', 'commit 3'])

  const afterRevert = await listen('', { 'last-event-id': after.events[0].id })
  expect(await afterRevert.first(1)).toEqual(['commit 2'])
})

test('a node that is behind the subscriber waits, and reverts nothing', async () => {
  const { listen, get, engine } = await serve()
  engine.commit()
  const sent = engine.certify({ voters: THREE })
  const stream = await listen('rule=quorum:4', { 'last-event-id': `3:${sent.hash}` })
  await get('/v1/status')
  engine.commit()
  expect(await stream.first(1)).toEqual(['commit 4'])
})

test('an id from a fork that the node never held is a 410, and nonsense a 400', async () => {
  const { listen, engine } = await serve()
  engine.commit()
  engine.commit()
  const foreign = await listen('', { 'last-event-id': `2:${'a'.repeat(64)}` })
  expect([foreign.status, foreign.body.error.code]).toEqual([410, 'unknown-fork'])
  expect((await listen('', { 'last-event-id': '2' })).status).toBe(400)
})

test('ids, outcomes and proofs come on request, and app events can be filtered', async () => {
  const { listen, engine } = await serve()
  const ids = ['a=1', 'b=2', 'a='].map((payload) => engine.submit(payload))
  engine.commit()
  engine.submit('c=3')
  engine.commit()
  const later = engine.submit('a=4')
  engine.commit()

  const full = await listen('from=1&outcomes=true&proof=true')
  await full.first(1)
  expect(replies.commitEvent.parse(full.events[0])).toMatchObject({
    txIds: ids,
    proof: { header: { height: 1 } },
  })
  expect(full.events[0].outcomes).toHaveLength(4)

  const filtered = await listen('from=1&event=set&attribute=key=a')
  expect(await filtered.first(2)).toEqual(['commit 1', 'commit 5'])
  expect(filtered.events.map(({ events }) => events)).toEqual(
    [ids[0], later].map((txId) => [{ txId, type: 'set', attributes: { key: 'a' } }]),
  )
  expect(await (await listen('from=1&event=*')).first(3)).toEqual(['commit 1', 'commit 3', 'commit 5'])
  expect((await listen('attribute=key')).status).toBe(400)
})

test('a subscriber that does not read is not read for, holds up nobody, and misses nothing', async () => {
  const blocks = 150
  const { url, listen, engine } = await serve()
  for (let height = 1; height <= blocks + 1; height++) {
    for (let index = 0; index < 2; index++) engine.submit('k='.padEnd(60_000, 'v'))
    engine.certify()
  }
  const prove = engine.prove.bind(engine)
  let highestRead = 0
  engine.prove = (rule, block) => {
    highestRead = Math.max(highestRead, block.height)
    return prove(rule, block)
  }

  const [slow] = await once(httpGet(`${url}/v1/events?from=1&outcomes=true&proof=true`), 'response')
  const quick = await listen('from=1&outcomes=true')
  await quick.first(blocks)
  expect(highestRead).toBeGreaterThan(0)
  expect(highestRead).toBeLessThan(blocks / 2)

  let text = ''
  slow.on('data', (chunk) => {
    text += chunk
  })
  await until(() => highestRead === blocks && text.includes(`id: ${blocks}:`))
  const heights = [...text.matchAll(/^id: (\d+):\w+\nevent/gm)].map((match) => Number(match[1]))
  expect(heights).toEqual(Array.from({ length: blocks }, (_, index) => index + 1))
})

test('a quiet stream gets keep-alives, and a rule is let go after its last user', async () => {
  const { listen, get, engine } = await serve()
  const stream = await listen('rule=quorum:4')
  await get('/v1/commit?rule=sync:1s')

  await until(() => stream.text.includes(': keep-alive\n') && engine.watched.get('sync:1s') === 0)
  expect(engine.watched.get('quorum:4')).toBe(1)
})

test('an EventSource is asked to reconnect after a refusal that will pass, and others get the status', async () => {
  const { slot, listen, request } = await serve({ limits: { subscribersMax: 1 } })
  const browser = { accept: 'text/event-stream' }
  const id = `7:${'ab'.repeat(32)}`
  expect((await listen('rule=quorum:9', browser)).status).toBe(400)
  await listen('')

  for (const [status, code] of [
    [429, 'full'],
    [503, 'unavailable'],
  ]) {
    const stream = await listen('', { ...browser, 'last-event-id': id })
    expect(await stream.ended).toBe('cleanly')
    expect(stream.events).toMatchObject([{ type: 'error', id, error: { code } }])
    expect(stream.text).toMatch(/^retry: 1000\n/)
    expect((await listen('')).status).toBe(status)
    slot.clear('the node is starting')
  }
  expect((await request('/v1/status', { headers: browser })).status).toBe(503)
})

test('a frame holds no more memory than the cache counts for it', () => {
  const frame = frameOf('commit', { name: 'é' }, '1')
  expect(frame.toString()).toBe('id: 1\nevent: commit\ndata: {"name":"é"}\n\n')
  expect(frame.buffer.byteLength).toBe(frame.length)
})
