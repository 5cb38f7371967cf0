/** What the app's time budget costs. `kv` is loaded as a plugin would be, since a built-in app has no budget. */
import { Executor, type ExecutorOptions, kv, MemoryState, verifySignature } from '@flexbft/app'
import { AT, rig, tx } from '../../packages/app/test/support/rig.js'
import { measureAlone, median, type Row, type Run } from './run.js'

const BLOCK_TXS = 1000
/** As many as the batch route checks at once. */
const CHECK_TXS = 64
const ROUNDS = 200

export async function* containment(run: Run): AsyncGenerator<Row> {
  const [plain, budgeted] = await measureAlone(run, 'containment', async () => {
    const trials = [trial({}), trial({ budget: { budgetMs: 1000, blockMsMax: 30_000 } })]
    const rounds = Array.from({ length: ROUNDS }, () => trials.map((once) => once()))
    return trials.map((_, index) => median(rounds.map((round) => round[index] ?? Number.NaN)))
  })
  const [plainUs = Number.NaN, budgetedUs = Number.NaN] = [plain, budgeted]
  yield {
    measure: 'CPU to check, build and validate a plugin transaction',
    measured: `${budgetedUs.toFixed(1)} µs with the budget and ${plainUs.toFixed(1)} µs without, a ratio of ${(budgetedUs / plainUs).toFixed(2)}`,
  }
}

/** Returns what does the work of one block, and gives the microseconds of CPU for each transaction. */
function trial(options: ExecutorOptions): () => number {
  const { chain } = rig(kv)
  const executor = new Executor({ ...kv }, chain, verifySignature, options)
  const genesis = MemoryState.genesis(executor.genesisWrites())
  const txs = Array.from({ length: BLOCK_TXS }, (_, index) => tx(`key${index}=`.padEnd(250, 'v')))
  const payloads = txs.map((each) => each.tx.payload)

  return () => {
    const before = process.cpuUsage()
    for (let start = 0; start < BLOCK_TXS; start += CHECK_TXS) {
      const step = payloads.slice(start, start + CHECK_TXS)
      executor.checkAhead(step)
      for (const payload of step) executor.check(payload)
    }
    const { body, txIds, outcomes, state, ...roots } = executor.build(genesis, AT, txs).block
    const validation = executor.validate(
      genesis,
      { ...chain.genesisHeader, ...AT, ...roots },
      body,
      () => true,
    )
    if (!validation.valid || txIds.length !== BLOCK_TXS) throw new Error('the block was not executed whole')
    const { user, system } = process.cpuUsage(before)
    return (user + system) / BLOCK_TXS
  }
}
