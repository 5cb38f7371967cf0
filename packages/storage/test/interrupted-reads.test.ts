/** An app that runs out of time is stopped wherever it is, which may be inside a read of the state. */
import { expect, onTestFinished, test } from 'vitest'
import { OVERRAN, TimeLimit } from '../../app/src/runtime/time-limit.js'
import { testChain } from '../../core/test/support/keys.js'
import { openStore } from '../src/index.js'
import { bytes, grow, temporaryFolder, text } from './support/blocks.js'

const KEYS = Array.from({ length: 600 }, (_, index) => `key${1000 + index}`)
/** Long enough for a running-hash state to keep it in the value log. */
const valueAt = (key, height) => `${key} at ${height}`.padEnd(200, '.')

test.each(['merkle', 'running-hash'])(
  'interrupted reads of a %s state leave every later read and write right',
  async (stateCommitment) => {
    const { chain } = testChain({ params: { stateCommitment } })
    // The caches are too small, so that every read changes them.
    const options = { valueCacheBytes: 20_000, trieCacheBytes: 8000, settleBlocks: 1 }
    const store = await openStore({ directory: temporaryFolder(), chain, options })
    onTestFinished(() => store.close())
    await store.state.reset(new Map())
    const limit = new TimeLimit()

    for (let height = 1; height <= 2; height++) {
      await grow(store, 1, () => ({ writes: new Map(KEYS.map((key) => [key, bytes(valueAt(key, height))])) }))
      await store.settle(store.blocks.head, true)
      const state = store.state.at(store.blocks.head)
      state.prepareReads()

      let next = 0
      const readForEver = (read) => () => {
        for (; ; next += 7) read(KEYS[next % KEYS.length])
      }
      for (let round = 0; round < 40; round++) {
        expect(
          limit.run(
            1,
            readForEver((key) => state.get(key)),
          ),
        ).toBe(OVERRAN)
        expect(
          limit.run(
            1,
            readForEver((key) => state.scan('', key, 50)),
          ),
        ).toBe(OVERRAN)
        const [[key, value]] = state.scan('', KEYS[round], 1)
        expect([key, text(value)]).toEqual([KEYS[round + 1], valueAt(KEYS[round + 1], height)])
      }
      expect(KEYS.map((key) => text(state.get(key)))).toEqual(KEYS.map((key) => valueAt(key, height)))
    }
  },
)
