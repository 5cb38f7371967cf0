import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { fetchGenesis, RuleError, ViolationError, verifyReply } from '../src/public.js'
import { clientOf, failureOf, serve, take, until } from './support/liar.js'

const THREE = [0, 1, 2]
const FINAL = { rule: 'final:4' }

/** `a=old` is final at height 1, and `a=new` is committed under quorum:3 alone. */
async function partlyFinal() {
  const node = await serve()
  const client = clientOf(node)
  const oldId = await client.submit('a=old')
  node.engine.finalize(node.engine.commit())
  const newId = await client.submit('a=new')
  const weak = node.engine.commit({ voters: THREE })
  return { node, client, oldId, newId, weak }
}

describe('a rule for one call', () => {
  test('send waits for it', async () => {
    const node = await serve()
    const client = clientOf(node)
    const options = { ...FINAL, idempotencyKey: 'once' }
    const sending = client.send('a=1', options)
    await until(() => node.engine.pool.size > 0)
    const block = node.engine.commit()
    expect((await failureOf(client.send('a=1', { ...options, timeoutMs: 100 }))).code).toBe('timeout')

    node.engine.finalize(block)
    expect((await sending).commit).toMatchObject({ ...FINAL, proof: { basis: { kind: 'final' } } })
    expect(client.rule).toBe('quorum:3')
  })

  test("every read honours it, even after the client's own rule has gone further", async () => {
    const { client, oldId, newId, weak } = await partlyFinal()
    expect((await client.latest()).height).toBe(weak.height)

    const first = { ...FINAL, height: 1 }
    const stored = await client.get('a', FINAL)
    expect([Buffer.from(stored.value).toString(), stored.commit]).toMatchObject(['old', first])
    expect((await client.query('a', FINAL)).claim).toEqual({ height: 1, value: 'old' })
    expect(await client.latest(FINAL)).toMatchObject(first)
    expect(await client.crossCheck(FINAL)).toMatchObject(first)
    expect(await client.commitAt(1, FINAL)).toMatchObject(first)
    expect((await client.wait(oldId, FINAL)).commit).toMatchObject(first)
    expect(await client.transaction(newId, FINAL)).toMatchObject({ claim: { status: 'certified' } })
    expect((await client.info.status(FINAL)).claim.committedHeight).toBe(1)
    expect((await failureOf(client.info.block(weak.height, FINAL))).code).toBe('not-committed')
    const blocks = client.subscribe({ ...FINAL, from: 1 })
    expect(await take(blocks, 1)).toMatchObject([first])
    await blocks.return()
    expect(client.newest).toMatchObject({ rule: 'quorum:3', height: weak.height })
  })

  test("a proof that meets only the client's own rule is refused", async () => {
    const { node, newId } = await partlyFinal()
    const weaken = (url, init) => fetch(url.replace('final%3A4', 'quorum%3A3'), init)
    const client = clientOf(node, { fetch: weaken })
    expect((await failureOf(client.get('a', FINAL))).code).toBe('invalid')
    expect((await failureOf(client.wait(newId, FINAL))).code).toBe('invalid')
  })

  test("a bad one sends nothing, and the client's own may be named in any spelling", async () => {
    const { node, client, weak } = await partlyFinal()
    for (const rule of ['final:5', '', 4]) {
      expect(await failureOf(client.send('b=1', { rule }))).toBeInstanceOf(RuleError)
    }
    expect(node.engine.pool.size).toBe(0)
    await client.latest({ rule: 'quorum:qr' })
    expect(client.newest.height).toBe(weak.height)
  })

  test('a conflict between two calls under it is a violation of that rule, until setRule', async () => {
    const node = await serve()
    const client = clientOf(node, { rule: 'quorum:4' })
    const weak = { rule: 'quorum:3' }
    const trunk = node.engine.certify()
    node.engine.commit({ voters: THREE })
    await client.latest(weak)
    node.engine.commit({ parent: trunk, view: 2 })

    const violation = await failureOf(client.latest(weak))
    expect(violation).toBeInstanceOf(ViolationError)
    expect(await failureOf(client.get('a', weak))).toBe(violation)
    expect([(await client.latest()).rule, client.violation]).toEqual(['quorum:4', undefined])
    await client.setRule('quorum:4')
    expect((await client.latest(weak)).rule).toBe('quorum:3')
  })
})

test('an unknown option is named once for each call, and the call goes on', async () => {
  const warn = vi.spyOn(console, 'warn').mockImplementation(() => {})
  onTestFinished(() => warn.mockRestore())
  const { node, oldId } = await partlyFinal()
  const { genesis } = node.engine.chain
  const odd = { rul: 'final:4', timeoutMs: 30_000, unset: undefined }

  for (let round = 0; round < 2; round++) {
    const client = clientOf(node, odd)
    const { height, hash, proof } = await client.latest(odd)
    verifyReply({ height, hash, proof }, { genesis, rule: 'quorum:3', strict: true })
    await fetchGenesis(node.url, odd)
    await client.submit('b=1', FINAL)
    await client.get('a', 'final:4')
    await client.get('a', null)
    await client.wait(oldId, { ...FINAL, signal: new AbortController().signal })
    await client.info.views(odd)
    client.subscribe({ form: 1, events: { typ: 'set' } })
  }

  expect(warn.mock.calls.map(([message]) => /: (.*);/.exec(message)[1])).toEqual([
    'new Client ignores the unknown option "rul"',
    'latest ignores the unknown option "rul"',
    'verifyReply ignores the unknown option "strict"',
    'fetchGenesis ignores the unknown option "rul"',
    'submit ignores the unknown option "rule"',
    'get ignores options that are a string',
    'info.views ignores the unknown option "rul"',
    'subscribe ignores the unknown option "form"',
    'subscribe\'s filter ignores the unknown option "typ"',
  ])
})
