import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { Client, ViolationError, verifyReply } from '../dist/client.js'
import { candidate, change, signedChange } from './support/changes.js'
import {
  cliJson,
  copyNode,
  expectComplaint,
  joinTestnet,
  runCli,
  startTestnet,
  tempFolder,
  writeTestnet,
} from './support/index.js'

const settings = { consensus: { heartbeat: '300ms', timeout: '30s', timeout_cap: '30s' } }
const RULES = ['quorum:qr', 'quorum:100%', 'sync:100ms', 'final:100%']

test('a validator is added and then the whole set replaced, under load; new nodes and clients follow', async () => {
  const testnet = await startTestnet({ validators: 2, settings })
  const { genesis, genesisPath } = testnet
  const [a, b] = testnet.nodes
  const [c, d] = await Promise.all(['c', 'd'].map((name) => candidate(testnet, [a], name, { settings })))
  await Promise.all([c, d].map((node) => node.start()))
  const early = await new Client({ genesis, nodes: a.url }).send('early=1')
  const ids = []
  let isLoading = true
  const load = (async () => {
    while (isLoading) ids.push((await c.send(`k${ids.length}=1`)).id)
  })()

  const { file, described } = await signedChange(a, ['--add', c.entry], [a, c])
  expect(described).toMatch(/add c, with power 1[\s\S]*quorum:2, stops with an error/)
  expectComplaint(
    await runCli(['change', 'submit', file, '--node', a.url]),
    1,
    /power 1 of the current set.*not yet by node1/,
  )
  await runCli(['change', 'sign', file, '--home', b.home])
  const first = await cliJson(['change', 'submit', file, '--node', a.url])
  expect(first).toMatchObject({ number: 1, quorum: 3, totalPower: 3 })
  expect((await a.request('/v1/commit?rule=quorum:2')).body.error.code).toBe('rule-outdated')

  const flags = ['--remove', a.name, '--remove', b.name, '--add', d.entry, '--param', 'txBytesMax=100000']
  const second = await change(a, flags, [a, b, c, d])
  await d.send('both=1', 'final:100%')
  await Promise.all([a, b].map((node) => node.stop()))
  isLoading = false
  await load
  await d.send(`large=${'x'.repeat(90_000)}`)
  expect((await d.get('/v1/epochs')).epochs.map(({ id }) => id).slice(1)).toEqual([first.id, second.id])

  const late = await joinTestnet(testnet, [d], { settings: { snapshot: { use: 'at-first-start' } } })
  await late.start()
  await late.waitForLog(/the snapshot is in place/)
  for (const rule of RULES) {
    const client = new Client({ genesis, nodes: late.url, rule })
    await client.send(`${rule}=1`)
    expect([(await client.get('early')).value, client.checkpoint.epochId]).toEqual([
      new TextEncoder().encode('1'),
      second.id,
    ])
  }
  const { height } = await d.status()
  const blocks = await Promise.all(
    Array.from({ length: height }, (_, index) => d.get(`/v1/blocks/${index + 1}`)),
  )
  expect(blocks.flatMap(({ txs }) => txs.map(({ id }) => id)).filter((id) => ids.includes(id))).toEqual(ids)

  const saved = join(tempFolder(), 'receipt.json')
  const reply = await d.get(`/v1/txs/${early.id}?rule=final:n`)
  writeFileSync(saved, JSON.stringify(reply))
  expect(await cliJson(['verify', saved, '--genesis', genesisPath, '--rule', 'final:100%'])).toMatchObject({
    id: early.id,
  })
  reply.proof.commit.crossings[1].handover.quorum = 1
  expect(() => verifyReply(reply, { genesis, rule: 'final:100%' })).toThrow(/handover is not the one/)

  await expect(new Client({ genesis, nodes: d.url, rule: 'quorum:2' }).latest()).rejects.toMatchObject({
    code: 'rule-outdated',
  })
  const fromId = new Client({ genesis, nodes: d.url, rule: 'quorum:2', checkpoint: second.id })
  expect((await fromId.latest()).proof.crossings).toBeUndefined()
  const checkpoint = { ...fromId.checkpoint, timeMs: Date.now() - 60_000 }
  await new Client({ genesis, nodes: d.url, checkpoint, trustPeriodMs: 600_000 }).latest()
  await expect(
    new Client({ genesis, nodes: d.url, checkpoint, trustPeriodMs: 1000 }).latest(),
  ).rejects.toMatchObject({ code: 'checkpoint-expired' })

  await d.restart()
  await d.send('restarted=1', 'quorum:100%')
  await d.stop()
  expect(await cliJson(['db', 'verify', '--home', d.home])).toMatchObject({ blocks: expect.any(Number) })
  expect(await cliJson(['db', 'replay', '--home', d.home])).toMatchObject({ difference: null })
}, 300_000)

test('a node waits for a new version of the app, and migrates once when that is installed', async () => {
  const [node] = (await startTestnet({ validators: 1, settings })).nodes
  await node.send('count=1')
  await change(node, ['--app-version', '2'], [node])
  await node.waitForLog(/version 2 of the app, which this node lacks; put it in the home as apps\/v2.ts/)

  await node.waitForProblem('app-missing')

  mkdirSync(join(node.home, 'apps'))
  writeFileSync(
    join(node.home, 'apps', 'v2.ts'),
    `import { getText } from 'flexbft/app'
    export default {
      name: 'kv',
      migrate: (state) => state.set('count', getText(state, 'count') + '+'),
      execute: (state, payload, block, { epoch, validators }) => [epoch, validators.length],
      query: (state, key) => 'v2 ' + getText(state, key),
    }`,
  )
  await node.waitForLog(/a version of the app is installed/)
  expect((await node.send('anything')).result).toEqual([1, 1])
  await node.restart()
  await node.send('more')
  expect(await node.query('count')).toBe('v2 1+')
  await node.stop()
  expect(await cliJson(['db', 'replay', '--home', node.home])).toMatchObject({ txs: 3, difference: null })
})

test('two successors of one epoch are a violation to a client that has crossed into one', async () => {
  const { genesis, nodes } = await writeTestnet({ validators: 1, settings })
  const twins = [nodes[0], await copyNode(nodes[0])]
  await Promise.all(twins.map((node) => node.start()))
  await Promise.all(twins.map((node, index) => change(node, ['--power', `node0=${index + 2}`], [node])))
  await Promise.all(twins.map((node) => node.send('side=1')))

  const client = new Client({ genesis, nodes: twins.map(({ url }) => url) })
  await client.latest()
  await expect(client.crossCheck()).rejects.toBeInstanceOf(ViolationError)
})
