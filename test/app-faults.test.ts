/** Ordinary mistakes in an app, which every validator makes at once. */
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { beforeAll, describe, expect, test } from 'vitest'
import { runCli, startTestnet, tempFolder, writeTestnet } from './support/index.js'

const FAULTY = `import { decodeText, getText, type State } from 'flexbft/app'
const spin = (text: string, hook: string): void => { while (text.startsWith('spin-' + hook)); }
async function audit(): Promise<void> { throw new Error('no ledger') }
export default {
  name: 'faulty',
  deliverTx() {},
  check: (payload: Uint8Array) => spin(decodeText(payload), 'check'),
  query: (state: State, path: string) => (spin(path, 'query'), getText(state, path)),
  execute(state: State, payload: Uint8Array) {
    const text = decodeText(payload)
    spin(text, 'execute')
    if (text === 'promise') void audit()
    if (text === 'timer') setTimeout(() => { throw new Error('too late') })
    if (text === 'mistake') (undefined as any).amount
    state.set(text, text === 'random' ? String(Math.random()) : 'done')
    if (text === 'spin-end') state.set('last', text)
  },
  endBlock: (state: State) => spin(getText(state, 'last') ?? '', 'end'),
}`

function writeApp(source) {
  const file = join(tempFolder(), 'app.ts')
  writeFileSync(file, source)
  return file
}

const post = (node, body) => node.request('/v1/txs?rule=quorum:3&timeout=120s', { method: 'POST', body })
const refusal = (pattern) => ({ status: 422, body: { error: { message: expect.stringMatching(pattern) } } })

describe('an app with mistakes', () => {
  let nodes = []

  /** An honest input may be asked to come again while slow ones have shrunk the budget. */
  const commits = (node, payload) =>
    node.until(`to commit ${payload}`, async () => (await post(node, payload)).status === 200)

  beforeAll(async () => {
    const settings = { app: { budget: '300ms' }, consensus: { censorship: '2s' } }
    nodes = (await startTestnet({ args: ['--app', writeApp(FAULTY)], settings })).nodes
  })

  test('is told of a foreign hook name', async () => {
    expect((await nodes[0].waitForLog(/deliverTx/)).msg).toContain('did you mean "execute"')
  })

  test('ends no node with what it leaves behind, and each fault is logged with its line', async () => {
    for (const payload of ['promise', 'timer']) await nodes[0].send(payload, 'quorum:4')
    expect(await post(nodes[0], 'mistake')).toMatchObject(refusal(/amount/))

    for (const node of nodes) {
      expect((await node.waitForLog(/no ledger/)).at).toMatch(/app\.ts:3:/)
      expect((await node.waitForLog(/too late/)).at).toMatch(/app\.ts:13:/)
    }
    expect((await nodes[0].waitForLog(/execute threw.*amount/)).at).toMatch(/app\.ts:14:/)
    await nodes[0].send('after', 'quorum:4')
  })

  test('has a random transaction set aside, and the rest commit', async () => {
    const [random, other] = await Promise.all([post(nodes[1], 'random'), post(nodes[2], 'beside')])
    expect([random, other]).toMatchObject([refusal(/not deterministic/), { status: 200 }])
    await nodes[0].send('after random', 'quorum:4')
    expect((await nodes[0].status()).view).toBeLessThan(10)
  })

  test.each([
    ['check', 'check'],
    ['execute', 'execute'],
    ['end', 'endBlock'],
  ])('refuses alone an input that loops in %s', async (prefix, hook) => {
    const [looping] = await Promise.all([post(nodes[0], `spin-${prefix}`), commits(nodes[0], `by ${hook}`)])
    expect(looping).toMatchObject(refusal(new RegExp(`${hook} was interrupted`)))
  })

  test('keeps committing while callers repeat looping inputs by every way in', async () => {
    const numbered = (prefix, count) => Array.from({ length: count }, (_, index) => `${prefix} ${index}`)
    const txs = numbered('spin-check batch', 500).map((text) => Buffer.from(text).toString('base64'))
    const [batch, queries, checks] = await Promise.all([
      nodes[0].get('/v1/txs/batch', { method: 'POST', body: JSON.stringify({ txs }) }),
      Promise.all(numbered('spin-query', 20).map((path) => nodes[0].request(`/v1/query/${path}`))),
      Promise.all(numbered('spin-check', 20).map((payload) => post(nodes[0], payload))),
      Promise.all(numbered('spin-execute', 20).map((payload) => nodes[0].submit(payload).catch(() => {}))),
      commits(nodes[1], 'amid'),
    ])
    expect([...queries, ...checks]).toMatchObject(Array(40).fill(refusal(/was interrupted/)))
    expect(batch.results.at(-1).error.message).toContain('not tried')

    await commits(nodes[0], 'after loops')
    expect(await Promise.all(nodes.map(async (node) => (await node.stop()).code))).toEqual([0, 0, 0, 0])
  })
})

const HASTY = { consensus: { heartbeat: '100ms', timeout: '400ms', timeout_cap: '600ms' } }

test('when endBlock throws, nodes serve reads and name its line, and a mended app goes on', async () => {
  const source = (fault) => `export default { name: 'payout', execute() {}, query: () => 'read',
    endBlock(state, block) { if (block.height >= 5) ${fault} } }`
  const app = writeApp(source("throw new Error('the pot is empty')"))
  const { nodes, start } = await writeTestnet({ validators: 2, args: ['--app', app], settings: HASTY })
  await start()

  for (const node of nodes) {
    const { message, remedy } = await node.waitForProblem('app-failing')
    expect(message).toMatch(/height 5.*endBlock.*the pot is empty, at .*\(app\.ts:2:\d+\)/)
    expect([remedy, await node.query('any')]).toEqual([expect.stringContaining('db replay'), 'read'])
  }
  expect((await nodes[0].waitForProblem('view-changes')).message).toMatch(/replaced \d+ times .*\(timeout/)
  expect(await runCli(['doctor', '--node', nodes[0].url])).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('the pot is empty'),
  })

  const mended = writeApp(source('return'))
  await Promise.all(nodes.map((node) => node.restart({ args: ['--app', mended] })))
  await nodes[0].waitForCommit(6)
})

test('validators that disagree in endBlock say so', async () => {
  const app = writeApp(`export default { name: 'dice', execute() {},
    endBlock(state, block) { if (block.height >= 3) state.set('roll', String(Math.random())) } }`)
  const { nodes, start } = await writeTestnet({ validators: 2, args: ['--app', app], settings: HASTY })
  await start()
  expect((await nodes[0].waitForProblem('app-disputed')).message).toMatch(/height 3.*leaves endBlock/)
})

test('a block that takes longer than the timeout and the budget passes, with transactions waiting', async () => {
  const app = writeApp(`export default { name: 'slow', execute() {}, endBlock(state, block) {
    if (block.height === 4) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 700) } }`)
  const settings = { app: { budget: '100ms' }, consensus: { heartbeat: '200ms', timeout: '500ms' } }
  const { nodes, start } = await writeTestnet({ validators: 2, args: ['--app', app], settings })
  await start()
  await nodes[0].until('to reach the slow block', async () => (await nodes[0].status()).height >= 3)
  const sent = await Promise.all([...'abcdefgh'].map((payload) => nodes[0].send(payload, 'quorum:2', '120s')))
  expect(Math.min(...sent.map(({ height }) => height))).toBeGreaterThanOrEqual(4)
})
