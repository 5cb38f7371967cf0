import { accusedBy, evidenceFault, idOf } from '@flexbft/core'
import { expect, test } from 'vitest'
import { Forger } from '../src/adversaries/forger.js'
import { culpritsOf } from '../src/checks/culprits.js'
import { DEFAULT_SETUP } from '../src/world/setup.js'
import { A, B, C, commitsAgain, PATIENT, puppetScene, reach, scene, sent } from './support/scenes.js'

const RULE = { kind: 'quorum', power: 3 }

/** A and B help C to commit a block in view 1, and hide it from D in view 2. */
async function forkAcrossViews(setup) {
  const parts = await puppetScene({ corrupt: [A, B], leaders: [A, B, C], timing: PATIENT, ...setup })
  const { world, c, d, forger, show, genesis } = parts
  const commit = async (view, node) => {
    const block = await show(view, genesis, [node])
    forger.sendVotes(await show(view, block, [node]), [node])
    await reach(world, () => node.api.committed(RULE).hash === block.hash)
    return node.api.prove(RULE, block)
  }
  world.links.cut([c], [d])
  const first = await commit(1, c)
  forger.sendBlames(1, [d])
  await reach(world, () => sent(world, d.validator, 'status').some(({ view }) => view === 2), 40_000)
  return { ...parts, proofs: [first, await commit(2, d)] }
}

test('39: after a fork across views with no double vote, exactly A and B are named', async () => {
  const { world, c, d, proofs } = await forkAcrossViews({})
  const named = culpritsOf(world, [c, d], proofs)
  expect(named.map((item) => [item.type, accusedBy(world.chain, item)])).toEqual([
    ['false-status', A],
    ['false-status', B],
  ])
  expect(culpritsOf(world, [c], proofs)).toEqual([])

  const [{ vote, header, status }] = named
  const faultWith = (changes) => evidenceFault(world.verifier, { ...named[0], ...changes })
  const honest = world.transcript.entries.find(
    ({ signer, statement }) => signer === d.validator && statement.view === 2 && statement.lock,
  )
  expect([
    faultWith({ status: { ...honest, ...honest.statement } }),
    faultWith({ status: { ...status, view: 1 } }),
    faultWith({ status: { ...status, view: 3 } }),
    faultWith({ status: { ...status, lock: idOf(proofs[0].header) } }),
    faultWith({ header: { ...header, parentView: 2 } }),
    faultWith({ vote: { ...vote, signature: status.signature } }),
  ]).toEqual(
    [
      /different signers/,
      /not for a later view/,
      /status signature/,
      /ranks as high/,
      /header is not/,
      /vote signature/,
    ].map((pattern) => expect.stringMatching(pattern)),
  )
})

test('what names them outlasts pruning and a restart, for thirty days', async () => {
  const { world, c, d, proofs, relent } = await forkAcrossViews({
    timing: { ...DEFAULT_SETUP.timing, heartbeatMs: 100 },
    store: { blockRetention: 2, stateRetentionBlocks: 12, settleBlocks: 2 },
    params: { txWindow: '1s' },
  })
  world.links.mend()
  relent()
  await reach(world, () => [c, d].every(({ api }) => api.blocks.baseHeight > 5), 30_000)
  for (const node of [c, d]) {
    node.crash()
    node.start()
  }
  await world.run(100)
  expect(culpritsOf(world, [c, d], proofs).map((item) => accusedBy(world.chain, item))).toEqual([A, B])
  const [left] = c.api.audit(world.chain.genesisHash, proofs[0].header, 2).blocks
  expect([idOf(left.header), left.votes.length]).toEqual([idOf(proofs[0].header), 3])

  for (const node of [c, d]) node.clockErrorMs += 31 * 86_400_000
  await world.run(1500)
  expect(culpritsOf(world, [c, d], proofs)).toEqual([])
})

test('past its limit, the archive drops the oldest view first', async () => {
  const { world, a, b, c, d } = scene({ leaders: [A, B, A, B], limits: { forkRecordsMax: 2 } })
  const client = world.watch(c, 'quorum:3')
  await world.start()
  for (const [view, leader] of [a, b, a].entries()) {
    await commitsAgain(world, [client])
    leader.crash()
    await reach(world, () => c.api.blocks.head.view === view + 2)
    leader.start()
  }
  const { openers } = d.api.audit(world.chain.genesisHash, { view: 9, height: 0 }, 2)
  expect(openers.map(({ header }) => header.view)).toEqual([3, 4])
})

test('40: a validator that has lost its record signs no status before its peers have given it a lock', async () => {
  const { world, a, b, d } = scene({ guard: false })
  await world.start()
  await commitsAgain(world, [world.watch(d, 'quorum:4')])
  const { lock } = d.api.status()
  const locks = []
  d.crash()
  d.disks = new d.disks.constructor()
  d.events.on(
    'signed',
    (statement) => statement.type === 'status' && statement.view > 1 && locks.push(statement.lock),
  )
  // It hears of the next view before it hears of any certificate.
  const tamper = (packet) => {
    if (packet.to === d && packet.content.type !== 'blame-certificate') packet.delayMs += 300
    if (packet.from === a && packet.content.type !== 'blame') packet.delayMs = Number.POSITIVE_INFINITY
  }
  world.links.tampers.add(tamper)
  a.events.on('signed', ({ type }) => type === 'blame' && d.start())
  b.events.on('signed', ({ type }) => type === 'blame' && d.start())
  await reach(world, () => d.view > 1)
  world.links.tampers.clear()
  await reach(world, () => d.api.blocks.head.view > 1)
  expect(locks.filter(({ height }) => height < lock.height)).toEqual([])
})

test('a double vote is proved although the node has restarted between its halves', async () => {
  const { world, b, d } = scene({ corrupt: [B] })
  await world.start()
  await world.run(1000)
  const { view, height } = d.api.blocks.head
  d.crash(() => 0)
  d.start()
  await world.run(200)

  const forger = await Forger.of(world)
  const block = { view, height: height - 1, hash: 'ab'.repeat(32) }
  world.network.injectGossip(b, d, {
    type: 'vote',
    vote: { block, ...forger.sign(B, { type: 'vote', block }) },
  })
  await world.run(50)
  expect(d.api.evidence().map(({ evidence }) => evidence.type)).toEqual(['double-vote'])
})
