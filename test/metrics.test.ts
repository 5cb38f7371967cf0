import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { beforeAll, expect, test } from 'vitest'
import { ROOT, startTestnet, type Testnet } from './support/index.js'
import { needTool, runTool } from './support/tools.js'

let testnet: Testnet

beforeAll(async () => {
  testnet = await startTestnet({ settings: { api: { metrics_rules: 'sync:50ms' } } })
})

async function scrape(node) {
  const lines = (await node.get('/metrics')).split('\n').filter((line) => /^\w/.test(line))
  return Object.fromEntries(
    lines.map((line) => line.split(' ')).map(([name, value]) => [name, Number(value)]),
  )
}

function namesIn(path) {
  const text = readFileSync(join(ROOT, path), 'utf8')
  return new Set(text.match(/\b(flexbft|process|nodejs)_[a-z_]+/g))
}

test('promtool finds nothing wrong with what a node exposes', async (context) => {
  needTool(context, 'promtool')
  const input = await testnet.nodes[0].get('/metrics')
  expect(runTool('promtool', ['check', 'metrics'], { input })).toMatchObject({ status: 0, output: '' })
})

test('the alerts and the dashboard use only names that a node exposes, and the docs list them all', async () => {
  const [node] = testnet.nodes
  const series = Object.keys(await scrape(node)).map((name) => name.replace(/\{.*/, ''))
  const families = [...(await node.get('/metrics')).matchAll(/^# TYPE (\w+)/gm)].map(([, name]) => name)

  for (const path of ['configs/alerts.yml', 'configs/grafana-dashboard.json']) {
    const used = [...namesIn(path)]
    expect(used.length).toBeGreaterThan(10)
    expect(used.filter((name) => !series.includes(name))).toEqual([])
  }
  expect(namesIn('docs/monitoring.md')).toEqual(new Set(families))
})

test("they follow a commit under each rule, and then the leader's death", async () => {
  const leader = await testnet.leader()
  const node = testnet.nodes.find((other) => other !== leader)
  const when = (what, holds) =>
    node.until(what, async () => {
      const metrics = await scrape(node)
      return holds(metrics) && metrics
    })

  await when('to meet every validator', (metrics) => metrics['flexbft_peers{role="validator"}'] === 3)
  const { height } = await node.send('name=ada')
  const rules = ['quorum:qr', 'quorum:n', 'final:qr', 'final:n', 'sync:50ms']
  const before = await when('to commit under every rule', (metrics) =>
    rules.every((rule) => metrics[`flexbft_committed_height{rule="${rule}"}`] >= height),
  )
  expect(before.flexbft_transactions_total).toBe(1)
  expect(before['flexbft_commit_latency_seconds_count{rule="quorum:n"}']).toBe(1)
  expect(before['flexbft_commit_latency_seconds_sum{rule="sync:50ms"}']).toBeGreaterThanOrEqual(0.1)
  expect(before.flexbft_network_sent_bytes_total).toBeGreaterThan(1000)
  expect(before.flexbft_disk_used_bytes).toBeGreaterThan(100)

  await leader.kill()
  const missed = `flexbft_missed_votes_total{validator="${leader.name}"}`
  const after = await when('to miss its votes', (metrics) => metrics[missed] >= before[missed] + 2)
  const viewChanges = (metrics) =>
    metrics['flexbft_view_changes_total{cause="timeout"}'] +
    metrics['flexbft_view_changes_total{cause="jump"}']
  expect(viewChanges(after)).toBeGreaterThan(viewChanges(before))
  expect(after['flexbft_peers{role="validator"}']).toBe(2)
  expect(after['flexbft_committed_height{rule="quorum:qr"}']).toBeGreaterThan(
    after['flexbft_committed_height{rule="quorum:n"}'],
  )
})
