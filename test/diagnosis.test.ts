/** Each reason to be stuck is caused, and read wherever an operator would look. Others are in doctor.test.ts. */
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { steppableClock } from './support/clock.js'
import { joinTestnet, runCli, startTestnet, tempFolder, writeTestnet } from './support/index.js'

const settings = { consensus: { heartbeat: '400ms', timeout: '1s' } }
const HOUR_MS = 3_600_000

async function metric(node, series) {
  const line = (await node.get('/metrics')).split('\n').find((each) => each.startsWith(`${series} `))
  return Number(line.split(' ')[1])
}

/** The status, the log, `/ready`, the metrics and the doctor all tell of it. */
async function expectEverywhere(node, code, pattern) {
  const { severity, message } = await node.waitForProblem(code)
  const [logged, advice] = await Promise.all([
    node.waitForLog(new RegExp(`"problem":"${code}".*${pattern.source}`)),
    runCli(['doctor', '--node', node.url]),
  ])
  const { status, body } = await node.request('/ready')
  expect([message, logged.msg, advice.stdout, body.error.message]).toEqual(
    Array(4).fill(expect.stringMatching(pattern)),
  )
  expect([status, await metric(node, `flexbft_${severity}{code="${code}"}`)]).toEqual([503, 1])
  return advice
}

const untilWell = (node) =>
  node.until('to be well', async () => {
    return (await node.status()).problems.length === 0 && (await node.request('/ready')).status === 200
  })

test('a clock that steps either way is named with its offset, and setting it right is enough', async () => {
  const testnet = await writeTestnet({ settings })
  const clock = steppableClock()
  await Promise.all(testnet.nodes.map((node) => node.start({ nodeArgs: clock.nodeArgs })))
  await Promise.all(testnet.nodes.map(untilWell))
  const leader = await testnet.leader()
  const node = testnet.nodes.find((each) => each !== leader)
  await node.waitForCommit((await node.status()).height + 3)

  for (const [offsetMs, pattern] of [
    [-HOUR_MS, /clock is 3600s behind/],
    [HOUR_MS, /clock is 3600s ahead of/],
  ]) {
    clock.step(node, offsetMs)
    expect((await expectEverywhere(node, 'clock', pattern)).code).toBe(1)
    expect(await metric(node, 'flexbft_clock_offset_seconds')).toBeCloseTo(offsetMs / 1000, -1)
    clock.step(node, 0)
    await untilWell(node)
    await node.waitForLog(/resolved: clock/)
    await node.send(`after=${offsetMs}`, 'quorum:4')
  }

  await node.restart({ nodeArgs: steppableClock(-HOUR_MS).nodeArgs })
  expect((await leader.waitForProblem('peer-clock')).message).toMatch(
    new RegExp(`clock of ${node.name} is 3(59|60)\\ds behind`),
  )
  await node.waitForLog(/clock is 3(59|60)\ds behind/)
})

test('before the genesis time nodes wait without blaming anyone, and then start by themselves', async () => {
  const time = new Date(Date.now() + HOUR_MS).toISOString()
  const testnet = await writeTestnet({ settings, editGenesis: (genesis) => Object.assign(genesis, { time }) })
  const nodes = testnet.nodes.slice(0, 3)
  const clock = steppableClock()
  await Promise.all(nodes.map((node) => node.start({ nodeArgs: clock.nodeArgs })))

  const pattern = new RegExp(`Waiting for the genesis time, ${time}, which is 59m \\d+s away`)
  const advice = await expectEverywhere(nodes[0], 'before-genesis', pattern)
  expect(advice.stdout).toMatch(/Connected: node0, node1, node2 \(3 of 4 votes.*Not connected: node3/)
  expect([advice.code, (await nodes[0].status()).view]).toEqual([0, 1])
  expect(nodes.map(({ output }) => output).join()).not.toMatch(/blamed|"problem":"(stalled|not-voting)"/)

  for (const node of nodes) clock.step(node, HOUR_MS)
  await nodes[0].send('first=1', 'quorum:3')
  expect((await nodes[0].waitForProblem('not-voting')).message).toContain('node3')
})

test('a node that starts, catches up, and loses its only source says so each time', async () => {
  const app = join(tempFolder(), 'app.mjs')
  writeFileSync(
    app,
    `export default { name: 'slow', execute() {}, endBlock() {
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, Number(process.env.PAUSE_MS ?? 0))
    } }`,
  )
  const fast = { consensus: { heartbeat: '10ms', timeout: '1s' } }
  const testnet = await startTestnet({ validators: 1, args: ['--app', app], settings: fast })
  const [source] = testnet.nodes
  const observer = await joinTestnet(testnet, [source], { settings })
  const patient = await joinTestnet(testnet, [], { settings: { consensus: { timeout: '30s' } } })
  await patient.start({ args: ['--app', app] })
  expect((await patient.waitForProblem('starting')).message).toContain('since this node started')

  await source.waitForCommit(300)
  await observer.start({ args: ['--app', app], env: { PAUSE_MS: '30' } })
  expect((await observer.waitForProblem('syncing')).message).toMatch(/catching up: at height \d+ of \d+/)
  await source.kill()
  expect((await observer.waitForProblem('sync-stalled')).remedy).toContain('Add peers')
})

test('a node that is turned away says why', async () => {
  const testnet = await writeTestnet({ validators: 2 })
  const [hidden] = testnet.nodes
  const [stranger] = await Promise.all([
    joinTestnet(testnet, [hidden]),
    hidden.start({ settings: { p2p: { configured_peers_only: true } } }),
  ])
  await stranger.start()
  expect(await stranger.waitForProblem('refused')).toMatchObject({
    severity: 'problem',
    remedy: expect.stringContaining('list each in p2p.peers'),
  })
})
