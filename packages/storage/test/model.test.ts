import { firstRecord, proveAncestor, provesAncestry, provesState } from '@flexbft/core'
import { describe, expect, test } from 'vitest'
import { testChain } from '../../core/test/support/keys.js'
import { MemoryDisks, openStore, openStoreOn } from '../src/index.js'
import { addBlock, bytes, idFor, temporaryFolder, text, voteOf } from './support/blocks.js'
import { DEEP_KEYS, merkleRootOf, randomFrom } from './support/reference.js'

const chains = Object.fromEntries(
  ['merkle', 'running-hash'].map((stateCommitment) => [
    stateCommitment,
    testChain({ params: { stateCommitment, txWindow: '10s' } }).chain,
  ]),
)
const LETTERS = ['', '\0', 'a', 'b', '\x7f', '\x80', '\xff']
const KEYS = [
  ...new Set(LETTERS.flatMap((a) => LETTERS.flatMap((b) => ['', 'z'].map((c) => a + b + c)))),
  ...DEEP_KEYS,
]
const GENESIS_WRITES = new Map([
  ['a', bytes('first')],
  ['b', null],
])

/** Drives a store at random beside a model in which every block has a whole copy of its state. */
async function runModel(seed, commitment, steps, directory) {
  const random = randomFrom(seed)
  const pick = (items) => items[random(items.length)]
  const chain = chains[commitment]
  const options = {
    stateRetentionBlocks: pick([2, 6, 1000]),
    blockRetention: pick([3, 'archive']),
    settleBlocks: pick([1, 4, 9]),
    settleBytes: pick([600, 1e6]),
    blockCacheBytes: pick([0, 1e6]),
    trieCacheBytes: pick([0, 1e6]),
    valueCacheBytes: pick([0, 1000, 1e6]),
    txFilterBytes: pick([0, 40, 1e6]),
    reclaimBytes: 0,
    txGenerationSize: pick([1, 9, 1e6]),
  }
  let disks = new MemoryDisks()
  const open = () =>
    directory ? openStore({ directory, chain, options }) : openStoreOn({ disks, chain, options })
  let store = await open()
  await store.state.reset(GENESIS_WRITES)

  const genesis = { block: store.blocks.head, values: new Map([['a', 'first']]), txs: new Map(), votes: [] }
  let models = [genesis]
  let synced = { models, head: genesis, record: undefined }
  const modelOf = ({ hash }) => models.find(({ block }) => block.hash === hash)
  const branchOf = (model) => (model.parent ? [...branchOf(model.parent), model] : [model])
  const isUsable = ({ block }) =>
    store.blocks.commonAncestor(block, store.blocks.head)?.height >= store.state.oldestHeight

  function execute(model) {
    if (store.state.at(model.block) !== undefined) return
    execute(model.parent)
    const state = store.state.at(model.parent.block).stage(model.writes)
    expect(state.root).toBe(model.block.header.stateRoot)
    store.state.keep(model.block, { state, txIds: model.txIds })
  }

  function canExecute(model) {
    return branchOf(model).some(({ block }) => store.state.at(block) !== undefined) && isUsable(model)
  }

  function extend(parent) {
    execute(parent)
    const writes = new Map()
    for (let count = pick([0, 1, 3, 30]); count > 0; count--) {
      writes.set(
        pick(KEYS),
        pick([null, bytes(''), bytes(`v${random(1000)}`), bytes(`w${random(9)}`.repeat(200))]),
      )
    }
    if (random(6) === 0) {
      const value = pick([null, bytes('deep')])
      for (const key of DEEP_KEYS.slice(random(3))) writes.set(key, value)
    }
    const txIds = [...new Set(Array.from({ length: random(5) }, () => idFor(random(60))))]
    const body = bytes(`body ${random(1e9)}`)
    const block = addBlock(store, parent.block, { writes, txIds, body })

    const values = new Map(parent.values)
    for (const [key, value] of writes) value === null ? values.delete(key) : values.set(key, text(value))
    const txs = new Map(parent.txs)
    for (const [index, id] of txIds.entries())
      txs.set(id, { height: block.height, index, timeMs: block.header.timeMs })
    models = [...models, { block, parent, writes, txIds, body, values, txs, votes: [] }]
    if (commitment === 'merkle') expect(block.header.stateRoot).toBe(merkleRootOf(values))
    return models.at(-1)
  }

  function checkState({ block, values, txs }) {
    const state = store.state.at(block)
    if (state === undefined) return
    for (const key of Array.from({ length: 6 }, () => pick(KEYS))) {
      expect(text(state.get(key))).toBe(values.get(key))
      const proof = state.prove(key)
      if (commitment === 'merkle')
        expect(provesState(state.root, bytes(key), state.get(key), proof)).toBe(true)
      else expect(proof).toBeUndefined()
    }
    if (block.height > 0) expect(state.root).toBe(block.header.stateRoot)

    const [prefix, after, limit] = [pick(LETTERS), pick([undefined, pick(KEYS)]), pick([1, 2, 5, 500])]
    const keys = [...values.keys()].filter(
      (key) => key.startsWith(prefix) && (after === undefined || key > after),
    )
    expect(state.scan(prefix, after, limit).map(([key, value]) => [key, text(value)])).toEqual(
      keys
        .sort()
        .slice(0, limit)
        .map((key) => [key, values.get(key)]),
    )

    for (const id of Array.from({ length: 6 }, () => idFor(random(60)))) {
      const latest = txs.get(id)
      const isRecent = latest === undefined || latest.timeMs >= block.header.timeMs - chain.txWindowMs
      if (isRecent) expect(state.findTx(id)).toEqual(latest)
      else expect([undefined, latest]).toContainEqual(state.findTx(id))
      if (latest?.height >= store.blocks.baseHeight) expect(state.findHeldTx(id)).toEqual(latest)
    }
  }

  function checkBlocks(model) {
    const { blocks } = store
    const { block } = model
    const isHeld = block.height === 0 || block.height >= blocks.baseHeight
    expect(blocks.get(block)).toEqual(isHeld ? block : undefined)
    expect(blocks.findByHash(block.hash)?.hash).toBe(isHeld ? block.hash : undefined)
    if (!isHeld) return

    expect(blocks.body(block)).toEqual(model.body)
    expect(blocks.outcomes(block)?.at(-1)).toBe(model.parent && `["é${block.height}",[]]`)
    expect(blocks.votes(block)).toEqual(model.votes)
    const peers = models.filter((other) => other.block.height === block.height)
    expect(blocks.atHeight(block.height)).toEqual(peers.map((other) => other.block))

    const canonical = branchOf(modelOf(blocks.head))
    expect(blocks.canonical(block.height)?.hash).toBe(canonical[block.height]?.block.hash)
    const meeting = branchOf(model).findLast((each) => canonical.includes(each)).block
    if (meeting.height < blocks.baseHeight) return
    expect(blocks.commonAncestor(block, blocks.head).hash).toBe(meeting.hash)

    const ancestor = pick(branchOf(model)).block
    expect(blocks.hashAt(block, ancestor.height)).toBe(ancestor.hash)
    if (ancestor.height < blocks.baseHeight || ancestor === block) return
    expect(provesAncestry(ancestor, block.header, proveAncestor(blocks, block, ancestor.height))).toBe(true)
  }

  async function restart() {
    const isCrash = directory === undefined && random(3) > 0
    if (isCrash) disks = disks.crash((unsynced) => random(unsynced + 1))
    else await store.close()
    store = await open()

    const survives = ({ block }) =>
      block.height < store.blocks.baseHeight || store.blocks.get(block) !== undefined
    expect((isCrash ? synced.models : models).every(survives)).toBe(true)
    expect(store.record).toEqual(synced.record)
    models = models.filter(survives)
    for (const model of models) {
      const votes = store.blocks.votes(model.block)
      expect(model.votes).toEqual(isCrash || votes.length === 0 ? expect.arrayContaining(votes) : votes)
      model.votes = votes
    }
    synced = { ...synced, models }

    const { settled, oldestHeight } = store.state
    expect(oldestHeight).toBeLessThanOrEqual(Math.max(0, reachedHeight - options.stateRetentionBlocks))
    for (const { block } of branchOf(modelOf(settled)).slice(oldestHeight))
      expect(store.state.at(block)).toBeDefined()
  }

  let reachedHeight = 0
  for (let step = 0; step < steps; step++) {
    const head = modelOf(store.blocks.head)
    const other = pick(models.slice(-12))
    const action = random(20)
    if (action < 8 && canExecute(head)) store.blocks.setHead(extend(head).block)
    else if (action < 10 && canExecute(other)) extend(other)
    else if (action < 11 && canExecute(other)) store.blocks.setHead(other.block)
    else if (action < 12 && other.parent && store.blocks.get(other.block)) {
      const vote = voteOf(random(4))
      const isNew = !other.votes.some(({ signer }) => signer === vote.signer)
      expect(store.blocks.addVotes(other.block, [vote, vote])).toBe(isNew)
      if (isNew) other.votes = [...other.votes, vote].sort((a, b) => a.signer - b.signer)
    } else if (action < 13) await store.write()
    else if (action < 14) {
      const record = { ...firstRecord(chain), view: step }
      await store.write(record)
      synced = { models, record }
    } else if (action < 19 && canExecute(head)) {
      const target = pick([head, head.parent ?? head])
      if (!canExecute(target)) continue
      execute(head)
      execute(target)
      const now = random(2) === 0
      reachedHeight = Math.max(reachedHeight, target.block.height)
      const settling = store.settle(target.block, now)
      for (let turn = random(8); turn > 0; turn--) checkState(await pick(models.slice(-8)))
      await settling
      if (now) expect(branchOf(modelOf(store.state.settled))).toContain(target)
      expect(store.state.at(head.block)).toBeDefined()
    } else if (action === 19) await restart()

    checkState(pick(models))
    checkState(pick(models.slice(-8)))
    checkBlocks(pick(models))
  }
  await store.close()
}

describe.each(['merkle', 'running-hash'])('a %s store agrees with the model', (commitment) => {
  test.each([0, 1, 2, 3, 4, 5, 6, 7, 8, 9])('in memory, with crashes: seed %i', (seed) =>
    runModel(seed, commitment, 200),
  )

  test.each([100, 101])(
    'on LevelDB: seed %i',
    (seed) => runModel(seed, commitment, 200, temporaryFolder()),
    180_000,
  )
})
