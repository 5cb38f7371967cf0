import { idOf } from '@flexbft/core'
import sodium from 'sodium-native'
import { describe, expect, test, vi } from 'vitest'
import { verifySignature } from '../src/checks/verifier.js'
import { ProofError, RuleError, verifyReply } from '../src/public.js'
import { serve } from './support/liar.js'
import { mutationsOf } from './support/mutations.js'

// Thousands of mutations share a few signatures, so each verdict of the real verifier is worked out once.
vi.mock('@noble/ed25519', async (original) => {
  const noble = await original()
  const verdicts = new Map()
  const verify = (...args) => {
    const key = Buffer.concat(args.slice(0, 3)).toString('hex')
    if (!verdicts.has(key)) verdicts.set(key, noble.verify(...args))
    return verdicts.get(key)
  }
  const points = new Map()
  const fromHex = (hex) => {
    if (!points.has(hex)) {
      const point = noble.Point.fromHex(hex)
      const [isSmall, isFree] = [point.isSmallOrder(), point.isTorsionFree()]
      points.set(hex, { isSmallOrder: () => isSmall, isTorsionFree: () => isFree })
    }
    return points.get(hex)
  }
  return { ...noble, verify, Point: { fromHex } }
})

/** A chain with an old block of three transactions, committed under every kind of rule, and a fork's evidence. */
async function story() {
  const node = await serve()
  const { engine } = node
  const trunk = engine.certify()
  const left = engine.certify({ timeMs: trunk.header.timeMs + 60_000 })
  const [, id] = ['a=1', 'name=ada', 'c=3'].map((payload) => engine.submit(payload))
  engine.accuse(left, engine.commit({ parent: trunk }))
  const tip = engine.commit()
  engine.attest(tip, 500)
  engine.finalize(tip)

  const check = (reply, rule) => verifyReply(reply, { genesis: engine.chain.genesis, rule })
  return { ...node, id, tip, check }
}

describe('a reply with any one thing changed proves nothing', () => {
  const paths = ['/v1/commit?height=2&', '/v1/txs/ID?', '/v1/state/name?', '/v1/state/absent?']
  const cases = [
    ...paths.map((path) => [path, 'quorum:3']),
    ['/v1/commit?', 'quorum:4'],
    ['/v1/commit?height=0&', 'quorum:3'],
    ['/v1/txs/ID?', 'sync:200ms'],
    ['/v1/txs/ID?', 'final:3'],
    ['/v1/evidence', undefined],
  ]

  test.each(cases)('%s %s', async (path, rule) => {
    const { get, check, id } = await story()
    const reply = await get(path.replace('ID', id) + (rule ? `rule=${rule}` : ''))
    expect(check(reply, rule).kind).toBeTypeOf('string')

    const mutations = [...mutationsOf(reply)]
    const survivors = mutations.filter(([, changed]) => {
      try {
        return check(changed, rule)
      } catch (error) {
        return !(error instanceof ProofError)
      }
    })
    expect(survivors.map(([how]) => how)).toEqual([])
    expect(mutations.length).toBeGreaterThan(60)
  })
})

describe('forged proofs', () => {
  const forgeries = {
    'too few signers': [({ basis }) => basis.votes.splice(2), /power 2, and every rule needs 3/],
    'too few on the child': [({ basis }) => basis.childVotes.splice(2), /power 2/],
    'a repeated signer': [({ basis }) => basis.votes.fill(basis.votes[0]), /signer 0 is repeated/],
    'a signer out of range': [
      ({ basis }) => Object.assign(basis.votes[3], { signer: 4 }),
      /4 is not a validator/,
    ],
    'a negative signer': [({ basis }) => Object.assign(basis.votes[0], { signer: -1 }), /votes.0.signer/],
    "the child's votes for both": [
      ({ basis }) => Object.assign(basis, { votes: basis.childVotes }),
      /not valid/,
    ],
    'a claim to be the genesis': [
      (proof) => Object.assign(proof, { basis: { kind: 'genesis' } }),
      /not this chain's/,
    ],
  }

  test.each(Object.entries(forgeries))('%s', async (_, [forge, message]) => {
    const { get, check } = await story()
    const reply = await get('/v1/commit')
    forge(reply.proof)
    expect(() => check(reply, 'quorum:3')).toThrow(message)
  })

  test("another chain's proof, by the same validators", async () => {
    const { check } = await story()
    const other = await serve({ genesis: { chainId: 'other' } })
    other.engine.commit()
    const [genesis, block] = await Promise.all(
      [0, 1].map((height) => other.get(`/v1/commit?height=${height}`)),
    )

    expect(() => check(block, 'quorum:3')).toThrow(/not valid on this chain/)
    expect(() => check(genesis, 'quorum:3')).toThrow(/not this chain's genesis/)
  })

  test('a block and its child from different views, each signed by all', async () => {
    const { engine, check } = await story()
    const [block, child] = [engine.certify(), engine.certify({ view: 2 })]
    const [votes, childVotes] = [block, child].map((voted) => engine.blocks.votes(voted))
    const basis = {
      kind: 'quorum',
      block: { header: block.header, path: [] },
      votes,
      child: child.header,
      childVotes,
    }
    const reply = {
      height: block.height,
      hash: block.hash,
      proof: { version: 1, header: block.header, basis },
    }

    expect(() => check(reply, 'quorum:3')).toThrow(/not parent and child in one view/)
  })

  test('too short an attestation, and one signer in two groups', async () => {
    const { get, check, engine, tip } = await story()
    const reply = await get('/v1/commit?rule=sync:250ms')
    expect(check(reply, 'sync:250ms').commit.hash).toBe(idOf(tip.header).hash)
    expect(() => check(reply, 'sync:251ms')).toThrow(/meets sync:250ms, which is not enough for sync:251ms/)

    const [group] = reply.proof.basis.blocks
    const short = engine.signAs(2, { type: 'attestation', block: idOf(tip.header), durationMs: 499 })
    group.attestations[2] = { ...short, durationMs: 499 }
    expect(() => check(reply, 'sync:250ms')).toThrow(/not enough/)

    group.attestations.splice(2)
    reply.proof.basis.blocks.push(group)
    expect(() => check(reply, 'sync:250ms')).toThrow(/counted twice/)
  })

  test('a proof for a weaker rule, or one of another kind', async () => {
    const { get, check, engine } = await story()
    engine.commit({ voters: [0, 1, 2] })
    const reply = await get('/v1/commit')
    for (const rule of ['quorum:4', 'sync:1ms', 'final:3'])
      expect(() => check(reply, rule)).toThrow(/not enough/)
  })

  test('the absence of a key at the genesis block, whose root is a placeholder', async () => {
    const { get, check } = await story()
    const [state, genesis] = await Promise.all([get('/v1/state/absent'), get('/v1/commit?height=0')])
    const proof = { ...state.proof, nodes: [], otherLeaf: null, commit: genesis.proof }
    expect(() => check({ ...state, ...genesis, proof }, 'quorum:3')).toThrow(/no state root/)
  })

  test('a true proof under another status', async () => {
    const { get, check, id } = await story()
    const reply = await get(`/v1/txs/${id}`)
    for (const status of ['pending', 'certified', 'rejected', 'expired']) {
      expect(() => check({ ...reply, status }, 'quorum:3')).toThrow(ProofError)
    }
    expect(() => check({ ...reply, reason: 'refunded' }, 'quorum:3')).toThrow(ProofError)
  })
})

test('what has no proof is refused by name', async () => {
  const { get, check } = await story()
  expect(() => check({ evidence: [] })).toThrow(/empty/)
  expect(() => check({ error: {} }, 'quorum:3')).toThrow(/error reply/)
  for (const reply of [null, 7, [], await get('/v1/query/name')]) {
    expect(() => check(reply, 'quorum:3')).toThrow(/there is no proof/)
  }
  const commit = await get('/v1/commit')
  expect(() => check(commit)).toThrow(RuleError)
})

test('the proof of an old block under a strict rule grows with the logarithm of the chain', async () => {
  const { get, engine } = await serve()
  const sizes = []
  for (const height of [16, 256, 4096]) {
    await engine.grow(height + 1 - engine.blocks.head.height)
    const reply = await get('/v1/commit?rule=quorum:4&height=1')
    expect(verifyReply(reply, { genesis: engine.chain.genesis, rule: 'quorum:4' }).commit.height).toBe(1)
    expect(reply.proof.basis.block.path).toHaveLength(Math.log2(height))
    sizes.push(JSON.stringify(reply).length)
  }
  expect(sizes[2] - sizes[0]).toBeLessThan(9 * 67)
})

test('the client accepts a signature that libsodium made, and one that only ZIP 215 allows', () => {
  const [publicKey, secretKey, signature] = [32, 64, 64].map((size) => Buffer.alloc(size))
  const message = Buffer.from('vote')
  sodium.crypto_sign_seed_keypair(publicKey, secretKey, Buffer.alloc(32, 7))
  sodium.crypto_sign_detached(signature, message, secretKey)
  expect(verifySignature(signature, message, publicKey)).toBe(true)
  expect(verifySignature(signature, Buffer.from('veto'), publicKey)).toBe(false)

  const identity = Buffer.alloc(32).fill(1, 0, 1)
  expect(verifySignature(Buffer.concat([identity, Buffer.alloc(32)]), message, identity)).toBe(true)
})
