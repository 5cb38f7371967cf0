/** A corrupt party aims at a limit between the socket and the validator. */
import { DEFAULT_TIMING, idOf, sha256, txId } from '@flexbft/core'
import { MemoryDisks } from '@flexbft/storage'
import { describe, expect, test } from 'vitest'
import { filtering, tampering } from '../src/adversaries/behaviours.js'
import { Forger } from '../src/adversaries/forger.js'
import { LOST } from '../src/world/links.js'
import { DEFAULT_SETUP, GENESIS_TIME_MS } from '../src/world/setup.js'
import {
  A,
  anyConflict,
  assumptionHolds,
  B,
  C,
  commitsAgain,
  D,
  PATIENT,
  puppetScene,
  reach,
  scene,
  sent,
} from './support/scenes.js'

test('18: each fork grows by thousands of blocks within Δ, and sync:1s clients never conflict', async () => {
  const setup = {
    corrupt: [A, B],
    timing: { ...PATIENT, clockSkewMs: 5000 },
    delayMs: [0.01, 0.01],
    syncWriteMs: [0.01, 0.01],
  }
  const { world, c, d, forger, genesis } = await puppetScene(setup, 999)
  const clients = [c, d].map((node) => world.watch(node, 'sync:1s'))
  const tips = [genesis, genesis]
  const firsts = []

  while (!sent(world, C, 'blame').length && tips[0].height < 2100) {
    for (const [side, node] of [c, d].entries()) {
      tips[side] = forger.sendBlock(forger.propose(1, tips[side]), [node])
      firsts[side] ??= tips[side]
    }
    await world.run(0.4)
  }
  for (const [side, node] of [c, d].entries()) forger.sendAttestations(firsts[side], 60_000, [node])
  await world.run(4000)

  for (const validator of [C, D]) expect(sent(world, validator, 'vote').length).toBeGreaterThan(2000)
  expect(assumptionHolds(world, 'sync:1s')).toBe(true)
  expect(anyConflict(clients)).toBe(false)
  expect([...sent(world, C, 'attestation'), ...sent(world, D, 'attestation')]).toEqual([])
})

test('19: blocks dated just inside the skew come fast, and a slow clock’s votes still count', async () => {
  const limits = { recentHeights: 16, lateVoteStride: 8, voteDistanceMax: 32 }
  const setup = { powers: [1, 1, 1, 1, 1, 1, 1], corrupt: [A], timing: DEFAULT_TIMING, limits }
  const { world, b, forger, genesis } = await puppetScene(setup)
  world.nodes[6].clockErrorMs = -600
  const strict = world.watch(b, 'quorum:6')

  for (let tip = genesis; tip.height < 300; await world.run(5)) {
    const timeMs = GENESIS_TIME_MS + Math.floor(world.clock.nowMs) + DEFAULT_TIMING.clockSkewMs - 5
    const proposal = forger.propose(1, tip, { timeMs })
    const parentVotes = proposal.parentVotes.filter(({ signer }) => signer !== A)
    tip = forger.sendBlock({ ...proposal, parentVotes }, world.honest)
  }
  expect(strict.height).toBeGreaterThan(150)
  expect(world.check()).toEqual([])
})

describe('with every allowance used up, an equivocation still stops the window when it comes', () => {
  const asStatus = ({ forger, certificate }) => ({
    type: 'status',
    status: {
      view: 50,
      lock: certificate,
      ...forger.sign(A, { type: 'status', view: 50, lock: certificate.block }),
    },
  })
  const inReport = ({ forger, proposal }) =>
    forger.report(A, { evidence: { ...forger.report(A, {}).report.evidence, proposal } })

  test.each([
    ['as a header', ({ proposal }) => ({ type: 'proposal', proposal })],
    ['as a certificate', ({ certificate }) => ({ type: 'certificate', certificate })],
    ['as a proof', ({ proof }) => ({ type: 'equivocation', equivocation: proof })],
    ['as evidence', ({ proof }) => ({ type: 'evidence', evidence: { type: 'double-proposal', ...proof } })],
    ['in a status for a distant view', asStatus],
    ['in a report', inReport],
  ])('%s', async (_, messageOf) => {
    const setup = { corrupt: [A, B], timing: PATIENT, limits: { allowanceMax: 2 } }
    const { world, c, d, forger, show, genesis } = await puppetScene(setup)
    world.links.cut([c], [d])
    world.watch(c, 'sync:50ms')
    const first = forger.propose(1, genesis)
    const proposal = forger.propose(1, genesis)
    forger.sendBlock(first, [c])
    const block = forger.sendBlock(proposal, [d])
    await world.run(5)
    await show(1, idOf(first.header), [c])

    const certificate = { block, votes: forger.votesFor(block) }
    const signedOf = ({ header, signature }) => ({ header, signature })
    const proof = { first: signedOf(first), second: signedOf(proposal) }
    for (let count = 0; count < 5; count++) {
      forger.send({ type: 'proposal', proposal: first }, [c])
      forger.send({ type: 'certificate', certificate: c.store.record.lock }, [c])
      forger.send(forger.report(A, { challenge: sha256(Uint8Array.of(count)) }), [c])
    }
    forger.send(messageOf({ forger, proposal, certificate, proof }), [c])
    await world.run(500)
    expect(sent(world, C, 'blame')).toMatchObject([{ cause: 'equivocation' }])
    expect(sent(world, C, 'attestation')).toEqual([])
  })
})

test('a body is not stored with a forged copy of a known header', async () => {
  const { world, c, forger, genesis } = await puppetScene({ corrupt: [A], timing: PATIENT })
  const proposal = forger.propose(1, genesis)
  forger.send({ type: 'proposal', proposal }, [c])
  await world.run(5)
  const block = forger.sendBlock({ ...proposal, statuses: [] }, [c])
  await world.run(5)
  expect(c.api.blocks.get(block)).toBeUndefined()
  expect(world.counts['messages rejected']).toBe(1)
})

test.each([
  [true, 0],
  [false, 1],
])('a sighting that cannot be linked waits in a busy process’s queue: %s', async (isSent, attestations) => {
  const { world, c, d, forger, show, genesis } = await puppetScene({ corrupt: [A, B], timing: PATIENT })
  world.links.cut([c], [d])
  world.watch(c, 'sync:250ms')
  let rival = genesis
  while (rival.height < 6) rival = await show(1, rival, [d])
  await show(1, await show(1, genesis, [c]), [c])

  c.pause()
  if (isSent)
    forger.send({ type: 'certificate', certificate: { block: rival, votes: forger.votesFor(rival) } }, [c])
  await world.run(900)
  c.resume()
  await world.run(300)
  expect(sent(world, C, 'attestation')).toHaveLength(attestations)
})

test('a relay that could not be written to a connected validator opens no window', async () => {
  const { world, c, d, show, genesis } = await puppetScene({ corrupt: [A, B], timing: PATIENT })
  world.watch(c, 'sync:20ms')
  const first = await show(1, genesis, [c])
  world.network.congested.add((from, to) => from === c && to === d)
  const second = await show(1, first, [c])
  await world.run(500)
  expect(sent(world, C, 'attestation')).toEqual([])

  world.network.congested.clear()
  await show(1, second, [c])
  await world.run(100)
  expect(sent(world, C, 'attestation')).toMatchObject([{ block: second }])
})

test('repeating each validator’s challenge to it pauses nobody', async () => {
  const { world, a, b } = scene({ corrupt: [A], leaders: [B] })
  const forger = await Forger.of(world)
  a.events.on('received', ({ type, report }) => {
    if (type !== 'report' || report.challenge === null) return
    world.every(200, () => {
      forger.send(forger.report(A, { challenge: report.challenge }), world.honest)
      return true
    })
  })
  const client = world.watch(b, 'quorum:4')
  await world.start()
  await world.run(3000)
  expect(world.honest.map(({ api }) => api.status().signing)).toEqual(['active', 'active', 'active'])
  await commitsAgain(world, [client], 500)
})

test('a copied challenge does not release a validator that has lost its permanent lock', async () => {
  const { world, a, b, c, d } = scene({ corrupt: [A], leaders: [B], gossip: false })
  const forger = await Forger.of(world)
  // A has never voted, so the answers to its copy hold nothing to tell them by.
  a.filters.add((message) => (message.type === 'report' ? message : undefined))
  await world.start()
  await commitsAgain(world, [world.watch(b, 'final:3')])

  d.crash()
  d.disks = new MemoryDisks()
  const stop = tampering(world, (packet) => {
    if (packet.from === d && packet.to !== a) packet.delayMs = LOST
  })
  a.events.on('received', ({ type, report }) => {
    if (type === 'report' && report.signer === D)
      forger.send(forger.report(A, { challenge: report.challenge }), [b, c])
  })
  const seen = new Set()
  d.start()
  world.every(1, () => seen.add(d.engine?.status().signing) !== undefined)
  await world.run(500)
  expect(seen).not.toContain('active')

  stop()
  await reach(world, () => d.api.status().signing === 'active')
  expect(d.store.record.lastFinalVote.block.height).toBeGreaterThan(0)
})

describe('a peer that needs no key', () => {
  test('cannot keep attestations from a client by flooding interests', async () => {
    const { world, a, b, c, d } = scene({ corrupt: [A], leaders: [B], observers: 1 })
    const observer = world.nodes[4]
    for (const node of [b, c, d]) world.links.remove(a, node)
    // All that the observer sends and forwards reaches the validators through one link.
    for (const node of [c, d]) world.links.remove(observer, node)
    await world.start()

    let serial = 0
    world.every(2, () => {
      const interest = { type: 'interest', durationMs: 1 + (serial % 150), timeMs: serial++ }
      world.network.injectGossip(a, observer, interest)
      return true
    })
    await world.run(1000)
    await commitsAgain(world, [world.watch(observer, 'sync:300ms')], 5000)
  })

  test('cannot keep a restarted validator from its answers by replaying reports', async () => {
    const { world, a, b, d } = scene({ corrupt: [A], leaders: [B] })
    const recorded = []
    a.filters.add(() => undefined)
    a.events.on('received', (message) => {
      if (message.type === 'report' && message.report.signer === B && recorded.length < 40)
        recorded.push(message)
    })
    await world.start()
    while (recorded.length < 40) {
      d.crash()
      d.start()
      await world.run(100)
    }
    await world.run(5000)

    // Gossip forgets, so to B these are new messages, to be passed on over its own link to D.
    const forwarded = []
    b.events.on('received', (message, verdict) => {
      if (recorded.includes(message) && verdict === 'accept') forwarded.push(message)
    })
    for (const message of recorded) world.network.inject(a, b, message)
    await world.run(20)
    expect(forwarded).toEqual([])

    world.every(5, () => {
      for (const message of recorded) d.engine?.onMessage(message, b.id)
      return true
    })
    d.crash()
    d.start()
    await reach(world, () => d.engine?.status().signing === 'active', 2000)
  })
})

test('attestations for blocks that never come do not displace their signer’s real ones', async () => {
  const { world, b, d } = scene({ corrupt: [A], leaders: [B] })
  const forger = await Forger.of(world)
  await world.start(world.nodes.filter((node) => node !== d))
  for (let count = 1; count <= 100; count++) {
    const block = { view: 5, height: count, hash: sha256(Uint8Array.of(count)) }
    forger.sendAttestations(block, Math.floor(1.2 ** (101 - count)), [b])
  }
  await commitsAgain(world, [world.watch(b, 'sync:20ms')])
})

test('a rival at a pruned height, which one validator can tell but not prove, silences nobody', async () => {
  const { world, a, b, c } = scene({
    corrupt: [A],
    timing: { ...DEFAULT_SETUP.timing, heartbeatMs: 50 },
    limits: { recentHeights: 8 },
    store: { blockRetention: 2, stateRetentionBlocks: 4, settleBlocks: 2 },
    params: { txWindow: '1s' },
  })
  filtering(a, (message) => (['attestation', 'blame'].includes(message.type) ? undefined : message))
  const forger = await Forger.of(world)
  const client = world.watch(b, 'sync:20ms')
  await world.start()
  await world.run(500)
  const proposal = forger.propose(1, c.api.blocks.canonical(4))
  await reach(world, () => c.api.blocks.baseHeight > 20)

  forger.send({ type: 'proposal', proposal }, [c])
  await world.run(200)
  expect(sent(world, C, 'blame')).toEqual([])
  await commitsAgain(world, [client])
})

describe('the app’s time that a stranger can use', () => {
  async function counting(method, sizeOf) {
    const { world, b } = scene({ delayMs: [200, 200], timing: DEFAULT_TIMING })
    const tally = { count: 0 }
    const honest = b.execution
    b.execution = Object.assign(Object.create(honest), {
      [method]: (...args) => {
        tally.count += sizeOf(...args)
        return honest[method](...args)
      },
    })
    await world.start()
    const txsOf = (text) =>
      Array.from({ length: 100 }, () => ({
        nonce: world.random.bytes(16),
        payload: Buffer.from(text),
        expiresAtMs: GENESIS_TIME_MS + 60_000,
      }))
    const repeat = async (message, from) => {
      for (let count = 0; count < 50; count++, await world.run(1)) b.engine.onMessage(message, from)
    }
    return { tally, txsOf, repeat }
  }

  test('with transactions that fail the check is 16 checks a tick', async () => {
    const { tally, txsOf, repeat } = await counting('check', () => 1)
    await repeat({ type: 'txs', txs: txsOf('bad'), overdue: true }, 'stranger')
    expect(tally.count).toBe(16)
  })

  test('with hints of refusals is none, and the leader’s hints cost one trial a block', async () => {
    const { tally, txsOf, repeat } = await counting('trial', (_state, _block, txs) => txs.length)
    const txs = txsOf('k=1')
    await repeat({ type: 'txs', txs, overdue: false }, 'stranger')
    await repeat({ type: 'refused', ids: txs.map(txId) }, 'stranger')
    expect(tally.count).toBe(0)
    await repeat({ type: 'refused', ids: txs.map(txId) }, 'A')
    expect(tally.count).toBe(100)
  })
})
