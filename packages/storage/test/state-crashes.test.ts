import { setImmediate as turn } from 'node:timers/promises'
import { provesState } from '@flexbft/core'
import { expect, test } from 'vitest'
import { testChain } from '../../core/test/support/keys.js'
import { MemoryDisks, openStoreOn } from '../src/index.js'
import { addBlock, bytes, text } from './support/blocks.js'
import { scriptedState, scriptedWrites } from './support/scripted-writes.js'

const { chain } = testChain()
/** The logs are swept, and their files deleted, within a few blocks. */
const options = { stateRetentionBlocks: 3, reclaimBytes: 0, blockRetention: 'archive' }
const BLOCKS = 30
const STATES = Array.from({ length: BLOCKS + 4 }, (_, height) => scriptedState(height))
const FORK = {
  view: 2,
  writes: new Map([
    ['key1', null],
    ['forked', bytes('yes')],
  ]),
}

/** Every fourth block first has a rival, which is settled and then undone. */
async function extend(store, height) {
  const parent = store.blocks.get(store.state.settled)
  if (height % 4 === 0) await store.settle(addBlock(store, parent, FORK), true)
  const block = addBlock(store, parent, { writes: scriptedWrites(height) })
  store.blocks.setHead(block)
  await store.settle(block, true)
}

/** The disks as a crash before, within or after each write or deletion would leave them, and the height that is safe by then. */
async function crashes() {
  const found = []
  let safeHeight = -1
  const note = (step, change = () => {}, lose = undefined) => {
    // A crash of the disk itself would end the run.
    const copy = (disk, lost) =>
      Object.assign(Object.create(Object.getPrototypeOf(disk)), disk).crash(lost, async () => {})
    const lost = (disk) => lose ?? disk.unsyncedBatches
    const after = new MemoryDisks(
      undefined,
      copy(disks.chain, lost(disks.chain)),
      copy(disks.state, lost(disks.state)),
    )
    change(after.state.files.contents)
    found.push({ step, disks: after, safeHeight })
  }
  const disks = new MemoryDisks(async () => {
    note('a batch that is lost')
    note('a batch that is kept', undefined, 0)
  })

  const { files } = disks.state
  const [append, remove] = [files.append.bind(files), files.remove.bind(files)]
  files.append = async (name, offset, pieces) => {
    // A batch that did not wait for this would now get ahead of it.
    await turn()
    const old = files.contents.get(name) ?? new Uint8Array()
    const added = Buffer.concat(pieces)
    const leave = (tail) => (contents) => contents.set(name, Buffer.concat([old, tail]))
    note('an append that is cut short', leave(added.subarray(0, added.length >> 1)))
    note('an append of other bytes', leave(Buffer.alloc(added.length + 100, 0xa5)))
    await append(name, offset, pieces)
  }
  files.remove = async (name) => {
    await remove(name)
    note('a deletion')
  }

  const store = await openStoreOn({ disks, chain, options })
  await store.state.reset(scriptedWrites(0))
  for (safeHeight = 0; safeHeight < BLOCKS; safeHeight++) await extend(store, safeHeight + 1)
  return found
}

function expectWhole({ state, blocks }) {
  for (let block = blocks.get(state.settled); ; block = blocks.findByHash(block.header.parentHash)) {
    const view = state.at(block)
    const isRival = block.view === 2
    const entries = view.scan('', undefined, 100).map(([key, value]) => [key, text(value)])
    const rest = (all) => all.filter(([key]) => !FORK.writes.has(key))
    if (isRival) expect(rest(entries).join()).toBe(rest(STATES[block.height - 1]).join())
    else expect(entries.join()).toBe(STATES[block.height].join())
    expect(provesState(view.root, bytes('busy'), view.get('busy'), view.prove('busy'))).toBe(true)
    if (block.height === state.oldestHeight) return
  }
}

test('after a crash at any write, every retained height is whole and the store goes on', async () => {
  const all = await crashes()
  expect(all.filter(({ step }) => step === 'a deletion').length).toBeGreaterThan(5)

  for (const { disks, safeHeight } of all) {
    const store = await openStoreOn({ disks, chain, options })
    expect(store.state.settled?.height ?? -1).toBeGreaterThanOrEqual(safeHeight)
    if (store.state.settled === undefined) await store.state.reset(scriptedWrites(0))
    expectWhole(store)

    const settled = store.blocks.get(store.state.settled)
    const parent = settled.view === 2 ? store.blocks.findByHash(settled.header.parentHash) : settled
    await store.settle(addBlock(store, parent, { writes: scriptedWrites(parent.height + 1) }), true)
    const again = await openStoreOn({ disks: disks.crash(), chain, options })
    expect(again.state.settled.height).toBe(parent.height + 1)
    expectWhole(again)
    again.state.verifyFiles()
  }
})
