// Measures the store alone, by the CPU time of the whole process, LevelDB's threads included.
// npx tsx scripts/bench-storage.ts [--commitment merkle] [--txs 1000000] [--block-txs 2000] [--keys 50000]
import { randomBytes } from 'node:crypto'
import { mkdtempSync, readdirSync, rmSync, statSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { firstRecord, type HeldBlock, required } from '@flexbft/core'
import { openStore, type Store } from '@flexbft/storage'
import { testChain } from '../packages/core/test/support/keys.js'
import { keyOf } from '../packages/tools/src/bench/workload.js'

const TX_BYTES = 250
const REPORTS = 10

const { values: flags } = parseArgs({
  options: {
    commitment: { type: 'string', default: 'running-hash' },
    txs: { type: 'string', default: '1000000' },
    'block-txs': { type: 'string', default: '2000' },
    keys: { type: 'string', default: `${2 ** 32}` },
  },
})
const blockTxs = Number(flags['block-txs'])
const blocksPerReport = Math.ceil(Number(flags.txs) / blockTxs / REPORTS)
const { chain } = testChain({ params: { stateCommitment: flags.commitment } })
const votes = [0, 1, 2, 3].map((signer) => ({ signer, signature: randomBytes(64).toString('hex') }))

interface Load {
  readonly body: Uint8Array
  readonly txIds: string[]
  readonly writes: Map<string, Uint8Array>
}

function makeLoad(height: number): Load {
  const body = randomBytes(blockTxs * (TX_BYTES + 28))
  const load: Load = { body, txIds: [], writes: new Map() }
  for (let index = 0; index < blockTxs; index++) {
    const at = index * (TX_BYTES + 28)
    load.txIds.push(body.toString('hex', at, at + 32))
    const key = keyOf('000000', (height * blockTxs + index) % Number(flags.keys))
    load.writes.set(key, body.subarray(at + 17, at + TX_BYTES))
  }
  return load
}

function cpuUs(): number {
  const { user, system } = process.cpuUsage()
  return user + system
}

/** What a validator asks of the store for one block. */
async function storeBlock(store: Store, { body, txIds, writes }: Load): Promise<void> {
  const parent: HeldBlock = store.blocks.head
  const view = required(store.state.at(parent), "the parent's state")
  if (txIds.some((id) => view.findTx(id) !== undefined)) throw new Error('a new id was found')

  const state = view.stage(writes)
  const position = { height: parent.height + 1, parentHash: parent.hash, timeMs: parent.header.timeMs + 100 }
  const header = { ...parent.header, ...position, stateRoot: state.root }
  const proposal = { header, signature: '0'.repeat(128), parentVotes: votes, statuses: [] }
  const block: HeldBlock = store.blocks.add(proposal, { body, outcomes: new Array(blockTxs + 1).fill('') })
  store.state.keep(block, { state, txIds })
  await store.write({ ...firstRecord(chain), lock: { block: parent, votes } })

  for (const vote of votes) store.blocks.addVotes(block, [vote])
  store.blocks.setHead(block)
  await store.settle(parent)
}

const directory = mkdtempSync(join(tmpdir(), 'flexbft-bench-'))
try {
  const store = await openStore({ directory, chain })
  await store.state.reset(new Map())
  const startRss = process.memoryUsage.rss()

  for (let report = 1; report <= REPORTS; report++) {
    let spentUs = -cpuUs()
    for (let count = 0; count < blocksPerReport; count++) {
      // Making the load is left out by its wall time at most: other threads go on working meanwhile.
      const [beforeUs, beforeMs] = [cpuUs(), performance.now()]
      const load = makeLoad(store.blocks.head.height)
      spentUs -= Math.min(cpuUs() - beforeUs, 1000 * (performance.now() - beforeMs))
      await storeBlock(store, load)
    }
    spentUs += cpuUs()

    const txs = blocksPerReport * blockTxs
    const addedMb = (process.memoryUsage.rss() - startRss) / 1e6
    console.log(
      `${report * txs} writes: ${(spentUs / txs).toFixed(1)} µs a transaction, ${addedMb.toFixed(0)} MB of memory added`,
    )
  }
  await store.close()

  const sizes = readdirSync(directory, { recursive: true }).map(
    (name) => statSync(join(directory, `${name}`)).size,
  )
  const openedMs = performance.now()
  const reopened = await openStore({ directory, chain })
  const diskMb = sizes.reduce((sum, size) => sum + size) / 1e6
  console.log(`${diskMb.toFixed(0)} MB on disk; opens in ${(performance.now() - openedMs).toFixed(0)} ms`)
  await reopened.close()
} finally {
  rmSync(directory, { recursive: true })
}
