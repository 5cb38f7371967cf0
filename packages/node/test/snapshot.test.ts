import { setImmediate as turn } from 'node:timers/promises'
import {
  decode,
  encode,
  firstRecord,
  idOf,
  parseRule,
  provesAncestry,
  requestCodec,
  responseCodec,
  txId,
} from '@flexbft/core'
import { MemoryDisks, openStoreOn } from '@flexbft/storage'
import { expect, onTestFinished, test } from 'vitest'
import { testChain } from '../../core/test/support/keys.js'
import { SnapshotServer } from '../../engine/src/sync/snapshot/server.js'
import { SnapshotService } from '../../engine/src/sync/snapshot/service.js'
import { bytes, text } from '../../storage/test/support/blocks.js'
import { addSignedBlock, txFor } from '../../storage/test/support/signed-chain.js'
import { systemRuntime } from '../src/run/runtime.js'

const keys = testChain({ params: { txWindow: '10s' } })
const { chain, verifier } = keys
const options = { blockRetention: 5, stateRetentionBlocks: 5, txGenerationSize: 4 }
const KEYS = 1200
const HEIGHT = 40

/** Every store made here holds a prefix of one chain. */
async function storeAt(height, disks = new MemoryDisks(), outcome = '["ok",[]]') {
  const store = await openStoreOn({ disks, chain, options })
  await store.state.reset(new Map(Array.from({ length: KEYS }, (_, key) => [`key${key}`, bytes(`${key}`)])))
  for (let next = 1; next <= height; next++) {
    const writes = new Map([['height', bytes(`${next}`)]])
    const txs = Array.from({ length: next === 35 ? 120 : 1 }, (_, index) => txFor(`tx ${next}/${index}`))
    await addSignedBlock(store, keys, { writes, txs, outcome: next === 35 ? outcome : '' })
  }
  return store
}

/** A peer that offers the parent of its head. `alter` may change, or hold back, each response. */
function peerOn(store, alter = (response) => response) {
  const { blocks } = store
  const committed = () => blocks.canonical(blocks.head.height - 1)
  const prove = (_, { header }) => {
    const child = { child: blocks.head.header, childVotes: blocks.votes(blocks.head) }
    const basis = { kind: 'quorum', block: { header, path: [] }, votes: blocks.votes(idOf(header)), ...child }
    return { version: 1, header, basis }
  }
  const server = new SnapshotServer({ chain, committed, prove }, store, systemRuntime, () => true)
  return async (request) => {
    const response = await alter(await server.answer(decode(requestCodec, encode(requestCodec, request))))
    return decode(responseCodec, encode(responseCodec, response))
  }
}

function clientOf(peers, rule = 'quorum:3', patienceMs = undefined) {
  const [requests, penalties, logs] = [[], [], []]
  const transport = {
    peers: () => Object.keys(peers).map((id) => ({ id })),
    penalize: (peer, reason) => penalties.push([peer, reason]),
    request: async (peer, request) => {
      requests.push({ peer, ...request })
      return peers[peer](request)
    },
  }
  const say = (_, message) => logs.push(message)
  const settings = { rule: parseRule(rule, chain), atFirstStart: true, serve: true, obstacle: undefined }
  const service = new SnapshotService(
    settings,
    { verifier, transport, runtime: systemRuntime, log: { info: say, warn: say } },
    patienceMs,
  )
  const take = (store, signal = new AbortController().signal) => service.take(store, undefined, signal)
  return { service, take, requests, penalties, logs }
}

async function expectSnapshot(store, from = source) {
  const { head, baseHeight } = store.blocks
  expect([head.hash, baseHeight]).toEqual([from.blocks.canonical(HEIGHT - 1).hash, HEIGHT - 12])
  expect(await store.audit(verifier)).toMatchObject({ blocks: 12, stateEntries: KEYS + 1 })

  const state = store.state.at(head)
  expect(text(state.get('key77'))).toBe('77')
  expect(state.findTx(txId(txFor('tx 29/0')))).toMatchObject({ height: 29, index: 0 })
  expect(state.findTx(txId(txFor('tx 35/119')))).toMatchObject({ height: 35, index: 119 })

  const next = await addSignedBlock(store, keys, {
    writes: new Map([['height', bytes(`${HEIGHT}`)]]),
    txs: [txFor(`tx ${HEIGHT}/0`)],
  })
  expect(next.hash).toBe(from.blocks.head.hash)
  expect([store.blocks.trustedHeight, from.blocks.trustedHeight]).toEqual([HEIGHT - 1, 0])
}

const source = await storeAt(HEIGHT)

const emptyStore = (disks = new MemoryDisks()) => openStoreOn({ disks, chain, options })

test('a new node takes the highest offer, from several peers', async () => {
  const store = await emptyStore()
  const { take, requests, penalties } = clientOf({
    stale: peerOn(await storeAt(3)),
    a: peerOn(source),
    b: peerOn(source),
  })
  await take(store)

  await expectSnapshot(store)
  expect(penalties).toEqual([])
  const servers = requests.filter(({ type }) => type === 'snapshot-state').map(({ peer }) => peer)
  expect(servers).toEqual(expect.arrayContaining(['a', 'b']))
})

const onEntries = (change) => (response) =>
  response.chunk?.entries
    ? { ...response, chunk: { type: 'entries', entries: change(response.chunk.entries) } }
    : response
const onBlocks = (change) => (response) =>
  response.blocks
    ? { ...response, blocks: response.blocks.map((block) => ({ ...block, ...change(block) })) }
    : response

test.each([
  [
    'a changed value',
    onEntries(([first, ...rest]) => [{ ...first, value: bytes('x') }, ...rest]),
    /state root/,
  ],
  ['an entry left out', onEntries((entries) => entries.slice(1)), /state root/],
  [
    'an entry added',
    onEntries((entries) => [...entries, { key: bytes('x'), value: bytes('x') }]),
    /state root/,
  ],
  [
    'other branches',
    (r) => (r.chunk?.hashes ? { ...r, chunk: { ...r.chunk, hashes: r.chunk.hashes.toReversed() } } : r),
    /state root/,
  ],
  ['another body', onBlocks(() => ({ body: bytes('x') })), /its body/],
  [
    'other outcomes',
    onBlocks(({ outcomes }) => ({ outcomes: outcomes.map(() => '[1,[]]') })),
    /receipts root/,
  ],
  ['other peaks', onBlocks(({ peaks }) => ({ peaks: peaks.toReversed() })), /ancestors root/],
  ['too few votes', onBlocks(({ votes }) => ({ votes: votes.slice(1) })), /too few votes/],
  ['a forged vote', onBlocks(({ votes }) => ({ votes: [...votes, { ...votes[0], signer: 3 }] })), /sign/],
  [
    'a forged offer',
    (r) => (r.proof ? { ...r, proof: { ...r.proof, header: { ...r.proof.header, height: 99 } } } : r),
    /bad proof/,
  ],
])('a peer that sends %s is penalized, and only loses its turn', async (_, alter, reason) => {
  const store = await emptyStore()
  const peers = { liar: peerOn(source, alter) }
  const { take, penalties } = clientOf(peers)
  const taking = take(store)
  await expect.poll(() => penalties[0], { timeout: 30_000 }).toEqual(['liar', expect.stringMatching(reason)])

  peers.honest = peerOn(source)
  await taking
  await expectSnapshot(store)
  expect(penalties.filter(([peer]) => peer !== 'liar')).toEqual([])
})

test('a stalling peer holds up only the piece that it was asked for', async () => {
  const store = await emptyStore()
  let timeOut = (_error) => {}
  const stalled = new Promise((_, reject) => {
    timeOut = reject
  })
  const { take } = clientOf({ stalling: () => stalled, honest: peerOn(source) })
  const taking = take(store)
  await expect.poll(() => store.snapshots.progress?.entryCount, { timeout: 30_000 }).toBe(KEYS + 1)

  timeOut(new Error('too slow'))
  await taking
  await expectSnapshot(store)
})

test("an offer that does not meet the operator's rule changes nothing", async () => {
  const store = await storeAt(3)
  const stop = new AbortController()
  const { take, logs } = clientOf({ peer: peerOn(source) }, 'quorum:4')
  const taking = take(store, stop.signal)
  await expect.poll(() => logs[0], { timeout: 30_000 }).toMatch(/waiting for a peer to offer .* quorum:4/)

  stop.abort()
  await expect(taking).rejects.toThrow(/abort/)
  expect([store.state.settled.height, store.snapshots.progress]).toEqual([3, undefined])
})

test('a validator that keeps crashing resumes, keeps its record and can link its last vote', async () => {
  let disks = new MemoryDisks()
  const old = await storeAt(3, disks)
  const block = idOf(old.blocks.head.header)
  const record = { ...firstRecord(chain), lastVote: { block, ...keys.signAs(0, { type: 'vote', block }) } }
  await old.write(record)

  const { service, take, requests } = clientOf({ peer: peerOn(source) })
  let crashes = 0
  for (; crashes < 60; crashes++) {
    // Each run dies with a write under way, which every other crash loses.
    let writesLeft = 2 + (crashes % 5)
    disks = disks.crash(
      (unsynced) => unsynced * (crashes % 2),
      () => (writesLeft-- > 0 ? turn() : Promise.reject(new Error('killed'))),
    )
    const store = await emptyStore(disks)
    expect(store.blocks.trustedHeight).toBe(store.blocks.baseHeight > 1 ? HEIGHT - 1 : 0)
    if (crashes > 0 && !service.isDue(store)) break
    await take(store).catch((error) => expect(error.message).toMatch(/killed/))
  }

  const store = await emptyStore(disks.crash(undefined, async () => {}))
  expect(crashes).toBeGreaterThan(3)
  expect(requests.filter(({ type }) => type === 'snapshot-offer')).toHaveLength(1)
  expect(requests.filter(({ path }) => path === '').length).toBeLessThan(3)
  expect(store.record).toEqual(record)
  expect(store.blocks.hashAt(store.blocks.head, 3)).toBe(block.hash)
  expect(store.blocks.findByHash(block.hash)).toBeUndefined()
  await expectSnapshot(store)
})

test('a snapshot that peers no longer have gives way to a newer one', async () => {
  const store = await emptyStore()
  await store.snapshots.begin((await storeAt(3)).blocks.head.header)
  const { take, logs } = clientOf({ peer: peerOn(source) }, 'quorum:3', 100)
  await take(store)

  expect(logs).toContainEqual(expect.stringMatching(/looking for a newer one/))
  await expectSnapshot(store)
})

test('outcomes too large for one response come in pages', async () => {
  const large = await storeAt(HEIGHT, undefined, `["${'x'.repeat(50_000)}",[]]`)
  const store = await emptyStore()
  const { take, requests } = clientOf({ peer: peerOn(large) })
  await take(store)

  expect(requests.filter(({ type }) => type === 'snapshot-outcomes')).toHaveLength(2)
  await expectSnapshot(store, large)
})

const refAt = (height) => ({ view: 1, height, hash: source.blocks.hashAt(source.blocks.head, height) })
const signedAt = (type, block) => ({ block, ...keys.signAs(0, { type, block }) })
const without = (field) => (response) => (field in response ? { ...response, [field]: null } : response)

/** Runs the service's background work, beside an engine that needs nothing. */
function attach(service, store) {
  const failures = []
  const engine = { status: () => ({ needsSnapshot: false }) }
  const { stop } = service.attach(engine, store, { onFailure: (error) => failures.push(error) })
  onTestFinished(() => {
    stop()
    expect(failures).toEqual([])
  })
}

test('a peer proves every pruned block to be an ancestor from its height and hash alone', () => {
  const { blocks, snapshots } = source
  expect(blocks.baseHeight).toBeGreaterThan(16)
  for (let tipHeight = blocks.baseHeight; tipHeight <= HEIGHT; tipHeight++) {
    const tip = blocks.canonical(tipHeight)
    for (let height = 1; height < tipHeight; height++) {
      const block = { ...refAt(height), peaks: [] }
      expect(provesAncestry(block, tip.header, snapshots.ancestry(block, tip))).toBe(true)
      expect(snapshots.ancestry({ ...block, hash: tip.hash }, tip)).toBeUndefined()
    }
  }
})

test('votes that the guard finds after a snapshot are linked, and stay so', async () => {
  const disks = new MemoryDisks()
  const store = await emptyStore(disks)
  const { service, take } = clientOf({ peer: peerOn(source) })
  await take(store)
  attach(service, store)

  const [voted, final] = [refAt(13), refAt(11)]
  const known = ({ blocks }) => [voted, final].map(({ height }) => blocks.hashAt(blocks.head, height))
  expect(known(store)).toEqual([undefined, undefined])
  const votes = { lastVote: signedAt('vote', voted), lastFinalVote: signedAt('final', final) }
  await store.write({ ...firstRecord(chain), ...votes })
  await expect.poll(() => known(store), { timeout: 30_000 }).toEqual([voted.hash, final.hash])

  await store.write(store.record)
  expect(known(await emptyStore(disks.crash()))).toEqual([voted.hash, final.hash])
})

test('a final vote that no peer could link is warned of, and linked once one can', async () => {
  const store = await storeAt(3)
  const block = refAt(3)
  await store.write({ ...firstRecord(chain), lastFinalVote: signedAt('final', block) })
  const peers = { forgetful: peerOn(source, without('path')) }
  const { service, logs, penalties } = clientOf(peers)
  await service.take(
    store,
    { header: source.blocks.canonical(HEIGHT - 1).header, closures: [] },
    new AbortController().signal,
  )
  attach(service, store)
  await expect.poll(() => logs.at(-1), { timeout: 30_000 }).toMatch(/no final votes.*add an archive node/)

  const known = () => store.blocks.hashAt(store.blocks.head, 3)
  peers.liar = peerOn(source, (response) => ({ ...response, path: response.path.toReversed() }))
  await expect.poll(() => penalties[0], { timeout: 30_000 }).toEqual(['liar', expect.stringMatching(/path/)])
  expect(known()).toBeUndefined()

  peers.honest = peerOn(source)
  await expect.poll(known, { timeout: 30_000 }).toBe(block.hash)
})

const failingChunks = (response) => ('chunk' in response ? Promise.reject(new Error('too slow')) : response)

test.each([
  ['denies', without('chunk')],
  ['never sends', failingChunks],
])('a node with all its blocks goes back to them when a peer %s the chunks on offer', async (_, alter) => {
  const store = await storeAt(3)
  const { service, take, logs } = clientOf({ peer: peerOn(source, alter) }, 'quorum:3', 50)
  await take(store)

  expect(logs.at(-1)).toMatch(/syncing blocks/)
  expect([store.snapshots.progress, service.isDue(store)]).toEqual([undefined, false])
  expect([store.blocks.baseHeight, store.blocks.head.hash]).toEqual([1, refAt(3).hash])
})

test('a pruned node keeps its state until a peer gives the first chunk', async () => {
  const store = await storeAt(22)
  expect(store.blocks.baseHeight).toBeGreaterThan(1)
  const peers = {
    denying: peerOn(source, without('chunk')),
    lying: peerOn(source, (response) => ({ ...response, chunk: { type: 'entries', entries: [] } })),
  }
  const { service } = clientOf(peers, 'quorum:3', 50)
  const { header } = source.blocks.canonical(HEIGHT - 1)
  await service.take(store, { header, closures: [] }, new AbortController().signal)
  expect([store.state.settled.height, store.snapshots.progress]).toEqual([22, undefined])

  const honest = clientOf({ peer: peerOn(source) })
  await honest.service.take(store, { header, closures: [] }, new AbortController().signal)
  await expectSnapshot(store)
})

test('a resumed snapshot outlasts a first peer that lacks it', async () => {
  const store = await emptyStore()
  await store.snapshots.begin(source.blocks.canonical(HEIGHT - 1).header)
  const peers = { behind: peerOn(await storeAt(3)) }
  const { take, requests, logs } = clientOf(peers)
  const taking = take(store)
  await expect.poll(() => requests.length, { timeout: 30_000 }).toBeGreaterThan(6)

  peers.ahead = peerOn(source)
  await taking
  expect(logs).not.toContainEqual(expect.stringMatching(/no peer/))
  await expectSnapshot(store)
})
