import { readFile, rm, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { cliJson, expectComplaint, joinTestnet, runCli, startTestnet } from './support/index.js'

const settings = {
  consensus: { heartbeat: '300ms', timeout: '30s', timeout_cap: '30s' },
  storage: { retain_blocks: 10, retain_state_blocks: 30 },
}

const shortWindow = (stateCommitment) => (genesis) =>
  Object.assign(genesis.params, { txWindow: '10s', stateCommitment })

function startPruning(validators, stateCommitment) {
  return startTestnet({ validators, settings, editGenesis: shortWindow(stateCommitment) })
}

function untilPruned(nodes, height) {
  const isPruned = async (node) => (await node.request(`/v1/blocks/${height}`)).status === 410
  return Promise.all(
    nodes.map((node) => node.until(`to prune ${height}`, () => isPruned(node), { timeoutMs: 120_000 })),
  )
}

test('once peers have pruned, a validator that was away, or lost its data, takes a snapshot and votes again in the same view', async () => {
  const testnet = await startPruning(4, 'merkle')
  const leader = await testnet.leader()
  const away = testnet.nodes.findLast((node) => node !== leader)
  const others = testnet.nodes.filter((node) => node !== away)
  await leader.send('before=1', 'quorum:4')
  await away.kill()
  const { view, height } = await leader.status()
  await leader.send('meanwhile=2')
  await untilPruned(others, height + 5)

  await away.start()
  await away.waitForLog(/the snapshot is in place/)
  await leader.send('after=3', 'quorum:4')
  await leader.send('final=4', 'final:4')
  expect((await leader.status()).view).toBe(view)
  expect(await away.query('meanwhile')).toBe('2')

  await away.kill()
  await rm(join(away.home, 'data'), { recursive: true })
  await untilPruned(others, (await leader.status()).height + 5)
  const refused = away.spawn({ settings: { snapshot: { rule: 'final:n' } } })
  expectComplaint(await refused.exited, 1, /final:4 needs this validator's own vote.*use final:3 at most/)

  // The guard holds the signer for a multiple of this timeout.
  await away.start({ settings: { consensus: { timeout: '2s' }, snapshot: { use: 'at-first-start' } } })
  await away.waitForLog(/linked the chain to a block that this validator signed for/)
  await away.waitForLog(/signing resumes/)
  await leader.send('wiped=5', 'quorum:4')
  await leader.send('mended=6', 'final:4')
  expect((await leader.status()).view).toBe(view)
}, 420_000)

test('a new node joins by snapshot, and takes another when its state is dropped', async () => {
  const testnet = await startTestnet({
    validators: 1,
    settings: { consensus: settings.consensus },
    editGenesis: shortWindow('merkle'),
  })
  const [leader] = testnet.nodes
  const { time } = await leader.get(`/v1/blocks/${(await leader.send('before=1')).height}`)
  await leader.until('to leave the window behind', async () => {
    const { height } = await leader.status()
    return new Date((await leader.get(`/v1/blocks/${height}`)).time) - new Date(time) > 12_000
  })

  const observer = await joinTestnet(testnet, testnet.nodes, {
    settings: { snapshot: { use: 'at-first-start', rule: 'final:1' } },
  })
  await observer.start()
  expect(await observer.waitForLog(/taking a snapshot/)).toMatchObject({ rule: 'final:1' })
  await observer.waitForLog(/the snapshot is in place/)
  await observer.waitForCommit((await leader.status()).height)
  await observer.send('observed=5')
  expect([await observer.query('before'), await observer.query('observed')]).toEqual(['1', '5'])

  await observer.stop()
  const home = ['--home', observer.home]
  expect(await cliJson(['db', 'verify', ...home])).toMatchObject({ stateEntries: 2 })
  const replay = await cliJson(['db', 'replay', ...home])
  expect(replay).toMatchObject({ start: 'stored-state', txs: 1, difference: null })
  expectComplaint(
    await runCli(['db', 'rebuild', ...home]),
    1,
    /blocks below \d+ are pruned; add --from-snapshot/,
  )
  const config = join(observer.home, 'config.toml')
  const configured = await readFile(config, 'utf8')
  await writeFile(config, '[snapshot]\nuse = "never"\n')
  expectComplaint(await runCli(['db', 'rebuild', '--from-snapshot', ...home]), 1, /snapshot.use is "never"/)
  await writeFile(config, configured)
  expect(await cliJson(['db', 'verify', ...home])).toMatchObject({ stateEntries: 2 })

  expect(await cliJson(['db', 'rebuild', '--from-snapshot', ...home])).toEqual({ height: null })
  expectComplaint(await runCli(['db', 'replay', ...home]), 1, /no block can be replayed/)
  await observer.start({ settings: { snapshot: { rule: 'sync:100ms' } } })
  await observer.waitForLog(/the snapshot is in place/)
  await observer.waitForCommit((await leader.status()).height)
  expect(await observer.query('observed')).toBe('5')
}, 300_000)

test('on a running-hash chain a node says that snapshots are not possible', async () => {
  const testnet = await startPruning(1, 'running-hash')
  const observer = await joinTestnet(testnet, testnet.nodes)
  const refused = observer.spawn({ settings: { snapshot: { use: 'at-first-start' } } })
  expectComplaint(await refused.exited, 1, /snapshots are not possible.*running-hash/)

  await untilPruned(testnet.nodes, 1)
  await observer.start()
  await observer.waitForLog(/snapshots are not possible.*add an archive node/)
  expect((await observer.waitForProblem('pruned-peers')).remedy).toContain('Add an archive node')
})
