import { expect, test } from 'vitest'
import { cliJson, freePorts, runCli, startTestnet } from './support/index.js'

const SHORT = ['--warmup', '0s', '--duration', '2s']

test('bench counts what a running network commits, under each rule', async () => {
  const { nodes } = await startTestnet()
  const urls = nodes.flatMap(({ url }) => ['--node', url])
  const report = await cliJson([
    'bench',
    ...urls,
    ...SHORT,
    '--rate',
    200,
    '--rule',
    'quorum:3',
    '--rule',
    'sync:100ms',
  ])

  const { height } = await nodes[0].commit()
  let onChain = 0
  for (let at = 1; at <= height; at++) onChain += (await nodes[0].get(`/v1/blocks/${at}`)).txs.length
  expect(report.accepted).toBeGreaterThan(0)
  expect(report.accepted).toBeLessThanOrEqual(Math.min(onChain, 401))
  expect(report.committedPerSecond * report.seconds).toBeLessThanOrEqual(onChain)
  expect(report).toMatchObject({ uncommitted: 0, turnedAway: 0 })
  expect(report.latency['quorum:3'].count).toBe(report.accepted)
  expect(report.latency['sync:100ms'].count).toBe(report.accepted)
  expect(report.latency['sync:100ms'].p50Ms).toBeGreaterThanOrEqual(200)
  expect(report.nodes.map(({ memoryPeakBytes }) => memoryPeakBytes > 0)).toEqual([true, true, true, true])
})

test('bench starts a token network behind delayed links, and prints a table', async () => {
  const flags = ['--app', 'token', '--clients', 1, '--delay', '20ms', '--base-port', await freePorts(8)]
  const { code, stdout } = await runCli(['bench', ...SHORT, ...flags])
  expect(code).toBe(0)
  expect(Number(/^quorum:3 +([\d,.]+)/m.exec(stdout)[1].replace(',', ''))).toBeGreaterThanOrEqual(80)
})

test.each([
  [['--down', 2], /nothing commits/],
  [['--app', 'token', '--tx-bytes', 10], /from 153 to 281/],
  [['--duration', 'long'], /such as 30s/],
])('bench refuses %j', async (flags, cause) => {
  expect(await runCli(['bench', ...flags])).toMatchObject({ code: 2, stderr: expect.stringMatching(cause) })
})
