/** What a change of validators costs a running network, and a client that comes later. */
import assert from 'node:assert/strict'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { Client } from '@flexbft/client'
import { formatNumber } from '@flexbft/tools/bench'
import { candidate, change } from '../../test/support/changes.js'
import type { TestNode } from '../../test/support/node.js'
import { tempFolder } from '../../test/support/scope.js'
import { joinTestnet, startTestnet } from '../../test/support/testnet.js'
import { measureAlone, type Row, type Run } from './run.js'

const RULES = ['quorum:qr', 'quorum:100%', 'sync:100ms', 'final:100%']
const SENDERS = 32
const EPOCHS = 1000

export async function* epochs(run: Run): AsyncGenerator<Row> {
  const { txs, pausesMs } = await measureAlone(run, 'replacing every validator', replaceAll)
  yield {
    measure: 'The longest pause in commits around each change: four of one validator, then one of all four',
    measured: `${pausesMs.map(formatNumber).join(', ')} ms; ${formatNumber(txs)} transactions, each committed once`,
    target: '1 s',
    isMet: Math.max(...pausesMs) <= 1000,
  }

  for (const [rule, ms] of await measureAlone(run, `crossing ${EPOCHS} epochs`, crossMany)) {
    const measure = `A new client crosses ${formatNumber(EPOCHS)} epochs under ${rule}`
    yield { measure, measured: `${formatNumber(ms)} ms`, target: '5 s', isMet: ms <= 5000 }
  }
}

/** The load goes through an observer, which no change touches. */
async function replaceAll(): Promise<{ txs: number; pausesMs: number[] }> {
  const testnet = await startTestnet({ validators: 4, observers: 1 })
  const [observer] = testnet.observers
  const ids: string[] = []
  const commitsMs: number[] = []
  let isLoading = true
  const load = Promise.all(
    Array.from({ length: SENDERS }, async (_, sender) => {
      for (let count = 0; isLoading; count++) {
        ids.push((await observer.send(`k${sender}=${count}`)).id)
        commitsMs.push(performance.now())
      }
    }),
  )

  let members: TestNode[] = testnet.validators
  let joined = 0
  const pausesMs: number[] = []
  for (const count of [1, 1, 1, 1, 4]) {
    const leaving = members.slice(0, count)
    const coming = []
    for (const _ of leaving) {
      const node = await (await candidate(testnet, [observer], `new${joined++}`)).start()
      await node.waitForCommit((await observer.status()).height, 'quorum:qr', { timeoutMs: 300_000 })
      coming.push(node)
    }
    const flags = [
      ...leaving.flatMap(({ name }) => ['--remove', name]),
      ...coming.flatMap(({ entry }) => ['--add', entry]),
    ]
    const first = commitsMs.length - 1
    await change(observer, flags, [...members, ...coming])
    await Promise.all(leaving.map((node) => node.waitForLog(/may be switched off/).then(() => node.stop())))
    await observer.send('after=change', 'final:100%')
    members = [...members.slice(count), ...coming]
    const times = commitsMs.slice(first)
    pausesMs.push(times.reduce((most, time, index) => Math.max(most, time - (times[index - 1] ?? time)), 0))
  }
  isLoading = false
  await load

  const counts = new Map(ids.map((id) => [id, 0]))
  for (let height = (await observer.commit()).height; height > 0; height--) {
    for (const { id } of (await observer.get(`/v1/blocks/${height}`)).txs)
      if (counts.has(id)) counts.set(id, (counts.get(id) ?? 0) + 1)
  }
  assert.deepEqual(new Set(counts.values()), new Set([1]), 'a transaction was lost or repeated')

  const late = await joinTestnet(testnet, members, { settings: { snapshot: { use: 'at-first-start' } } })
  await late.start()
  await late.waitForLog(/the snapshot is in place/)
  for (const rule of RULES)
    await new Client({ genesis: testnet.genesis, nodes: late.url, rule }).send('late=1')
  return { txs: ids.length, pausesMs }
}

async function crossMany(): Promise<[string, number][]> {
  const app = join(tempFolder(), 'app.js')
  writeFileSync(
    app,
    `export default {
      name: 'restless',
      execute() {},
      endBlock: (state, block, { epoch, validators }) =>
        epoch < ${EPOCHS} ? { validators: validators.map((member) => ({ ...member, power: 2 - (epoch % 2) })) } : null,
    }`,
  )
  const editGenesis = (genesis: { app: object }): void =>
    void Object.assign(genesis.app, { setsValidators: true })
  const settings = { consensus: { heartbeat: '50ms' } }
  const { genesis, nodes } = await startTestnet({ args: ['--app', app], settings, editGenesis })
  const [node] = nodes
  await node.until('to pass the last epoch', async () => (await node.status()).epoch === EPOCHS, {
    timeoutMs: 900_000,
  })
  await node.send('last', 'final:100%')
  await node.send('last', 'quorum:100%')

  const times: [string, number][] = []
  for (const rule of RULES) {
    const startMs = performance.now()
    const { proof } = await new Client({ genesis, nodes: node.url, rule }).latest()
    times.push([rule, performance.now() - startMs])
    assert.equal(proof.crossings?.length, EPOCHS, `${rule} has not crossed every epoch`)
  }
  return times
}
