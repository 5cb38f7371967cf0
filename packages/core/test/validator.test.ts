/** One rule at a time, on one validator. The simulator tests them together. */
import { describe, expect, test } from 'vitest'
import { messageFault } from '../src/index.js'
import { rig } from './support/rig.js'

const hashes = (blocks) => blocks.map(({ hash }) => hash)
const proofs = (it) => it.relayed.filter(({ type }) => type === 'equivocation')

function answerFor(it, durationMs, signers) {
  for (let waitedMs = 0; waitedMs < durationMs; waitedMs += 100) {
    it.wait(100)
    it.answer(null, signers)
  }
}

describe('voting', () => {
  test('relays and locks on the header, and votes only once the block is checked', () => {
    const it = rig()
    const [first, second] = it.branch(it.root, 2)
    it.show(first, second)
    expect(it.relayed.map(({ proposal }) => proposal)).toEqual([first.proposal, second.proposal])
    expect(it.validator.record.lock.block.hash).toBe(first.hash)
    expect(it.votedFor()).toEqual([])

    it.deliver(first, second)
    expect(it.votedFor()).toEqual(hashes([first, second]))
  })

  test('waits while a block is dated past the clock skew', () => {
    const it = rig()
    const early = it.block(it.root, { aheadMs: 5300 })
    it.deliver(early)
    it.wait(290)
    expect(it.votedFor()).toEqual([])
    it.wait(20)
    expect(it.votedFor()).toEqual([early.hash])
  })

  test('after a restart, does not vote off the chain of its last vote', () => {
    const it = rig()
    const [first, voted] = it.branch(it.root, 2)
    it.deliver(first, voted)
    it.restart()
    it.deliver(...it.branch(first, 3))
    expect(it.votedFor()).toEqual(hashes([first, voted]))
  })

  test('counts power, not heads', () => {
    const it = rig({ powers: [1, 1, 1, 6] })
    const block = it.block(it.root)
    const vote = (signer) =>
      it.receive({ type: 'vote', vote: { block: it.idOf(block), ...it.votesFor(block, [signer])[0] } })
    it.deliver(block)
    vote(1)
    vote(2)
    expect(it.validator.record.lock.block.height).toBe(0)
    vote(3)
    expect(it.validator.record.lock.block.hash).toBe(block.hash)
  })
})

describe('equivocation', () => {
  test.each([
    ['at one height', (it, [, second]) => [it.block(second)]],
    ['by a child of another block', (it, [first]) => it.branch(first, 2).slice(1)],
    ['by a second first block', (it) => [it.block(it.root)]],
    ['further ahead, once the gap is filled', (it, [, second]) => it.branch(second, 4).reverse()],
  ])('%s is proved, blamed, and ends voting for good', (_, conflicting) => {
    const it = rig()
    const chain = it.branch(it.root, 3)
    it.deliver(...chain)
    it.show(...conflicting(it, chain))
    expect(proofs(it).map((message) => messageFault(it.verifier, message))).toEqual([undefined])
    expect(it.blames()).toEqual(['1 equivocation'])

    it.restart()
    const next = it.branch(chain[2], 5)
    it.deliver(...next)
    expect(it.votedFor()).toEqual(hashes(chain))
    expect(it.validator.record.lock.block.hash).toBe(next[3].hash)
  })

  test('by two first blocks at different heights is proved', () => {
    const it = rig()
    const old = it.branch(it.root, 4)
    it.deliver(...old)
    it.deliver(it.block(old[0], { view: 2 }), it.block(old[3], { view: 2 }))
    expect(
      proofs(it).map(({ equivocation }) => [
        equivocation.first.header.height,
        equivocation.second.header.height,
      ]),
    ).toEqual([[2, 5]])
    expect(it.sentOf('vote').filter(({ vote }) => vote.block.view === 2)).toHaveLength(1)
  })

  test('cannot be made of two blocks of one chain', () => {
    const it = rig()
    const chain = it.branch(it.root, 4)
    for (const first of chain) {
      for (const second of chain) {
        const equivocation = { first: first.proposal, second: second.proposal }
        expect(messageFault(it.verifier, { type: 'equivocation', equivocation })).toBe(
          'the headers do not conflict',
        )
      }
    }
  })
})

describe('view change', () => {
  test('a timeout is blamed, and the validator votes on', () => {
    const it = rig()
    it.wait(1990)
    expect(it.blames()).toEqual([])
    it.wait(20)
    expect(it.blames()).toEqual(['1 timeout'])

    const block = it.block(it.root)
    it.deliver(block)
    expect(it.votedFor()).toEqual([block.hash])
  })

  test('a blame is sent again though certificates keep coming', () => {
    const it = rig()
    it.step({ type: 'accused', view: 1, cause: 'censorship' })
    for (const block of it.branch(it.root, 25)) {
      it.deliver(block)
      it.wait(100)
    }
    expect(it.sentOf('blame')).toHaveLength(3)
  })

  test('a sighting that stays unlinked is blamed, though certificates keep coming', () => {
    const it = rig()
    const chain = it.branch(it.root, 9)
    it.deliver(chain[0])
    for (const block of chain.slice(4)) {
      it.show(block)
      it.wait(500)
    }
    expect(it.blames()).toEqual(['1 unlinked'])
  })

  test('qr of blames end the view: they are relayed, the lock is reported, and no later vote is cast in it', () => {
    const it = rig()
    const [first, second, third] = it.branch(it.root, 3)
    it.deliver(first, second)
    it.blame(1, [1, 2])
    expect(it.validator.record.view).toBe(1)
    it.blame(1, [3])
    expect(it.relayed.at(-1)).toMatchObject({ type: 'blame-certificate', certificate: { view: 1 } })
    expect(it.sentOf('status').at(-1).status).toMatchObject({
      view: 2,
      lock: { block: { hash: first.hash } },
    })

    it.restart()
    it.deliver(third)
    expect(it.votedFor()).toEqual(hashes([first, second]))
  })

  test('a certificate of a later view moves it there, and is relayed', () => {
    const it = rig()
    const block = it.block(it.root, { view: 41 })
    const message = { type: 'certificate', certificate: { block: it.idOf(block), votes: it.votesFor(block) } }
    it.receive(message)
    expect(it.validator.record.view).toBe(41)
    expect(it.relayed).toEqual([message])
  })

  test.each([
    ['is too small', (it, parent) => it.statusSet(2, parent, [1, 2]), /a quorum is 3/],
    ['counts a signer twice', (it, parent) => it.statusSet(2, parent, [1, 2, 2]), /repeated/],
    ['is of another view', (it, parent) => it.statusSet(1, parent), /status signature/],
    ['reports a higher lock', (it, parent) => it.statusSet(2, it.block(parent)), /ranks below/],
  ])('a first proposal is dropped when its status set %s', (_, statusSet, cause) => {
    const it = rig()
    const parent = it.block(it.root)
    expect(() => it.show(it.block(parent, { view: 2, statuses: statusSet(it, parent) }))).toThrow(cause)
  })

  test('the timeout grows to its cap while views fail, and shrinks after progress', () => {
    const it = rig()
    for (let view = 1; view <= 12; view++) it.blame(view)
    expect(it.validator.timeoutMs).toBe(30_000)
    it.deliver(...it.branch(it.block(it.root, { view: 13 }), 40))
    expect(it.validator.timeoutMs).toBe(2000)
  })
})

describe('attestations', () => {
  const attested = (it) => it.sentOf('attestation').map(({ attestation }) => attestation.block.hash)

  function locked() {
    const it = rig()
    const [first, second] = it.branch(it.root, 2)
    it.receive({ type: 'interest', durationMs: 400, timeMs: 0 })
    it.deliver(first)
    it.wait(500)
    it.deliver(second)
    return { it, first, second }
  }

  test("count from the relay of the block's child, and never claim more than has passed", () => {
    const { it, first } = locked()
    it.wait(400)
    expect(attested(it)).toEqual([])
    it.wait(10)
    expect(it.sentOf('attestation')).toMatchObject([
      { attestation: { block: { hash: first.hash }, durationMs: 409 } },
    ])
  })

  test.each([
    ['an equivocation', ({ it, first }) => it.show(it.block(first))],
    ['a view change', ({ it }) => it.blame(1)],
    ['an unlinked sighting', ({ it, second }) => it.show(it.branch(second, 3)[2])],
    ['a stall', ({ it }) => it.skip(1600)],
    ['a suspend', ({ it }) => it.skip(60_000, { suspended: true })],
    ['a restart', ({ it }) => it.restart()],
  ])('stop at %s', (_, disturb) => {
    const scene = locked()
    scene.it.wait(390)
    disturb(scene)
    scene.it.receive({ type: 'interest', durationMs: 400, timeMs: 1 })
    scene.it.wait(1000)
    expect(attested(scene.it)).toEqual([])
  })

  test('wait for the lock to be on disk when no vote has put it there', () => {
    const { it, second } = locked()
    it.show(it.block(second))
    it.wait(450)
    expect(attested(it)).toEqual([second.hash])
    it.restart()
    expect(it.validator.record.lock.block.hash).toBe(second.hash)
  })

  test('are not stopped by a stray vote', () => {
    const { it, first } = locked()
    const stray = it.block(first)
    it.receive({ type: 'vote', vote: { block: it.idOf(stray), ...it.votesFor(stray, [3])[0] } })
    it.wait(410)
    expect(attested(it)).toEqual([first.hash])
  })
})

test('a final vote is never signed off the permanent lock, even after a restart', () => {
  const it = rig()
  const commit = (block) => {
    it.step({ type: 'committed', block: it.idOf(block) })
    it.wait(100)
  }
  const chain = it.branch(it.root, 3)
  it.deliver(...chain)
  commit(chain[1])
  it.restart()

  const opener = it.block(chain[0], { view: 2 })
  const fork = it.branch(opener, 3)
  it.deliver(opener, ...fork)
  commit(fork[1])
  commit(chain[2])
  expect(it.sentOf('final').map(({ vote }) => vote.block.hash)).toEqual(hashes(chain.slice(1)))
  expect(it.votedFor()).toContain(fork[2].hash)
})

test('with its record lost, a validator signs nothing before it is answered, then only along its earlier vote', () => {
  const it = rig()
  const before = it.validator.record
  const [first, voted] = it.branch(it.root, 2)
  it.deliver(first, voted)
  const { vote } = it.sentOf('vote').at(-1)

  it.restart({ record: before, answered: false })
  it.sent.splice(0, it.sent.length - 1)
  it.deliver(first, it.block(first))
  expect(it.votedFor()).toEqual([])

  it.answer(vote)
  expect(it.validator.signing).toBe('guarded')
  answerFor(it, 6000, [1, 2, 3])
  expect(it.validator.signing).toBe('active')
  expect(it.votedFor().filter((hash) => hash !== voted.hash)).toEqual([])

  const next = it.block(voted, { view: 2 })
  it.deliver(next)
  expect(it.votedFor().at(-1)).toBe(next.hash)
})

test('votes replayed from far behind, and claims from far ahead, are not worth a signature check', () => {
  const it = rig()
  const at = (view, height) => ({ view, height, hash: 'a'.repeat(64) })
  const lock = at(1, 5000)
  const votes = [1, 2, 3].map((signer) => it.signAs(signer, { type: 'vote', block: lock }))
  it.receive({ type: 'certificate', certificate: { block: lock, votes } })

  const caresForVote = (block) => it.validator.cares({ type: 'vote', vote: { block, signer: 1 } })
  expect([at(1, 3976), at(1, 6024), at(9, 5000)].map(caresForVote)).toEqual([true, true, true])
  expect([at(1, 3975), at(1, 6025), at(10, 5000)].map(caresForVote)).toEqual([false, false, false])
  // Its signer may simply be slow.
  expect(it.validator.cares({ type: 'vote', vote: { block: at(1, 9), signer: 0 } })).toBe(true)
})

test('a block that takes longer to build than a stall is still proposed', () => {
  const it = rig({ self: 1 })
  const lock = it.validator.record.lock
  for (const { signer, signature } of it.statusSet(1, it.root)) {
    it.receive({ type: 'status', status: { view: 1, lock, signer, signature } })
  }
  expect(it.step({ type: 'poll' }).build).toMatchObject({ view: 1, evenIfEmpty: true })

  const { header } = it.block(it.root)
  it.skip(1600)
  it.step({ type: 'built', header })
  expect(it.sentOf('proposal')).toMatchObject([{ proposal: { header } }])
})

test('on a stalled chain the guard holds while another process answers for the key, or nobody answers', () => {
  const it = rig()
  it.answer(null, [0])
  answerFor(it, 12_000, [1, 2, 3, 0])
  expect(it.validator.signing).toBe('guarded')
  it.wait(12_000)
  expect(it.validator.signing).toBe('guarded')
  answerFor(it, 6000, [1, 2, 3])
  expect(it.validator.signing).toBe('active')
})
