import { setImmediate as turn } from 'node:timers/promises'
import { firstRecord, sha256 } from '@flexbft/core'
import { expect, test } from 'vitest'
import { testChain } from '../../core/test/support/keys.js'
import { MemoryDisks, openStoreOn } from '../src/index.js'
import { addBlock, bytes, grow } from './support/blocks.js'

const { chain } = testChain()

/** A store whose every write waits for `release`. */
async function gatedStore(options) {
  let waiting = null
  const disks = new MemoryDisks(
    (sync, disk) => new Promise((end) => (waiting ? waiting.push({ sync, disk, end }) : end())),
  )
  const store = await openStoreOn({ disks, chain, options })
  await store.state.reset(new Map())
  waiting = []

  const release = async () => {
    await turn()
    expect(waiting).toHaveLength(1)
    const { sync, disk, end } = waiting.pop()
    end()
    await turn()
    return `${disk}${sync ? ', synced' : ''}`
  }
  return { disks, store, release }
}

test('a block and the signing record share one synced batch, after any earlier one', async () => {
  const { disks, store, release } = await gatedStore()
  const first = addBlock(store, store.blocks.head)
  const ended = []
  store.write().then(() => ended.push('first'))
  const second = addBlock(store, first)
  store.write(firstRecord(chain)).then(() => ended.push('second'))

  expect([await release(), ended]).toEqual(['chain', ['first']])
  expect([await release(), ended]).toEqual(['chain, synced', ['first', 'second']])
  const restarted = await openStoreOn({ disks: disks.crash(), chain })
  expect([restarted.record, restarted.blocks.get(second)]).toEqual([firstRecord(chain), second])
})

test('state is written only after its blocks are synced, and a slow disk shows as a backlog', async () => {
  const { store, release } = await gatedStore({ settleBlocks: 1 })
  let block = addBlock(store, store.blocks.head)
  const settling = store.settle(block)
  expect(store.state.backlogged).toBe(false)
  for (let count = 0; count < 3; count++) block = addBlock(store, block)
  expect(store.state.backlogged).toBe(true)

  expect([await release(), await release()]).toEqual(['chain, synced', 'state, synced'])
  await settling
  expect([store.state.settled.height, store.state.backlogged]).toEqual([1, false])
})

test.each(['chain', 'state'])(
  'after a failed write to the %s database, every later write fails',
  async (name) => {
    const disks = new MemoryDisks()
    const store = await openStoreOn({ disks, chain })
    await store.state.reset(new Map())
    await grow(store, 2)
    disks[name].failure = 'no space left'
    const failure = { code: 'io', message: expect.stringContaining('no space left') }
    await expect(store.settle(store.blocks.head, true)).rejects.toMatchObject(failure)

    disks.failWrites(undefined)
    await expect(store.write(firstRecord(chain))).rejects.toMatchObject(failure)
    await store.close()
    const reopened = await openStoreOn({ disks, chain })
    expect([reopened.blocks.head.height, reopened.state.settled.height, reopened.record]).toEqual([
      2,
      0,
      undefined,
    ])
  },
)

test('the running hash is the one that is specified', async () => {
  const store = await openStoreOn({
    disks: new MemoryDisks(),
    chain: testChain({ params: { stateCommitment: 'running-hash' } }).chain,
  })
  await store.state.reset(new Map())
  const genesis = store.state.at(store.blocks.head)
  const hashOf = (hex) => sha256(Buffer.from(hex.replaceAll(' ', ''), 'hex'))
  expect(genesis.root).toBe(hashOf(`08 ${'00'.repeat(32)}`))

  const writes = new Map([
    ['\xff', bytes('')],
    ['b', null],
    ['a', bytes('12')],
  ])
  const encoded = '00000001 61 00000003 3132 00000001 62 00000000 00000001 ff 00000001'
  expect(genesis.stage(writes).root).toBe(hashOf(`08 ${genesis.root} ${encoded}`))
})
