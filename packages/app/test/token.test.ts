import { createPrivateKey, sign } from 'node:crypto'
import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { SUPPLY_PAGE_ACCOUNTS } from '../src/index.js'
import {
  accountKey,
  accountOf,
  decodeAccount,
  keyPairFromSeed,
  signTransfer,
  TestChain,
  token,
  verifySignature,
} from '../src/public.js'

const keys = [1, 2, 3].map((fill) => keyPairFromSeed(new Uint8Array(32).fill(fill)))
const [A, B, C] = keys.map(accountOf)

function funded(balances = { [A]: 100 }, chainId = 'test') {
  const chain = new TestChain(token, { genesisState: { balances }, chainId })
  const pay = (to, amount, sequence, from = 0, memo = '') =>
    signTransfer(keys[from], { genesisHash: chain.genesisHash, to, amount, sequence, memo })
  return { chain, pay }
}

const balancesOf = (chain) => [A, B, C].map((account) => chain.query(`account/${account}`).balance)
const statuses = (block) => block.receipts.map(({ status }) => status)

it('moves exact amounts, and says so in the result, an event and the state', () => {
  const { chain, pay } = funded({ [A.toUpperCase()]: String(2n ** 128n - 1n) })
  const amount = String(2n ** 127n + 1n)
  const [{ result, events }] = chain.block(pay(B, amount, 0, 0, 'ordre nº 7')).receipts

  expect(result).toEqual({ from: A, to: B, amount, sequence: 0, memo: 'ordre nº 7' })
  expect(events).toEqual([{ type: 'transfer', attributes: { from: A, to: B, amount } }])
  expect(chain.query(`account/${A}`)).toEqual({ balance: String(2n ** 127n - 2n), sequence: 1 })
  expect(decodeAccount(chain.get(accountKey(B)))).toEqual({ balance: BigInt(amount), sequence: 0 })
})

it('makes the payload that the documented layout and another ed25519 library give', () => {
  const { chain, pay } = funded()
  const unsigned = Buffer.from(`01${A}${B}${'0102'.padStart(32, '0')}${'03'.padStart(16, '0')}6869`, 'hex')
  const message = Buffer.concat([
    Buffer.from('flexbft-token\0'),
    Buffer.from(chain.genesisHash, 'hex'),
    unsigned,
  ])
  const der = Buffer.from(`302e020100300506032b657004220420${'01'.repeat(32)}`, 'hex')
  const signature = sign(null, message, createPrivateKey({ key: der, format: 'der', type: 'pkcs8' }))

  expect(Buffer.from(pay(B, 258, 3, 0, 'hi'))).toEqual(Buffer.concat([unsigned, signature]))
})

it('refuses a transfer with any byte changed, cut or added, or from another chain', () => {
  const { chain, pay } = funded()
  const payload = pay(B, 1, 0, 0, 'memo')
  const forgeries = [...payload].flatMap((byte, index) => [
    payload.with(index, byte ^ 1),
    payload.slice(0, index),
  ])

  expect(new Set(statuses(chain.block(...forgeries, Uint8Array.of(...payload, 0))))).toEqual(
    new Set(['refused']),
  )
  expect(() => chain.send(funded(undefined, 'other').pay(B, 1, 0))).toThrow('a chain other than test')
  expect(chain.send(payload).amount).toBe('1')
})

describe('no double spend', () => {
  it('within a block or along a chain', () => {
    const { chain, pay } = funded()
    const block = chain.block(pay(B, 100, 0), pay(B, 100, 0), pay(C, 100, 0), pay(C, 1, 1))
    expect(statuses(block)).toEqual(['executed', 'refused', 'refused', 'refused'])
    expect(block.receipts[3].reason).toBe('insufficient funds: 1 asked, 0 held')

    chain.send(pay(A, 100, 0, 1))
    expect(() => chain.send(pay(B, 100, 0))).toThrow('sequence number 0 is already used')
    expect(balancesOf(chain)).toEqual(['100', '0', '0'])
  })

  it('across a fork change', () => {
    const { chain, pay } = funded()
    const winner = chain.fork()
    chain.send(pay(B, 100, 0))
    winner.send(pay(C, 100, 0))

    expect(() => winner.send(pay(B, 100, 0))).toThrow('already used')
    expect(balancesOf(winner)).toEqual(['0', '0', '100'])
  })

  it('by paying oneself', () => {
    const { chain, pay } = funded()
    chain.send(pay(A, 60, 0))
    expect(chain.query(`account/${A}`)).toEqual({ balance: '100', sequence: 1 })
  })

  it('whatever is sent in whatever order', () => {
    const transfer = fc.tuple(fc.constantFrom(A, B, C), fc.integer({ min: 1, max: 80 }), fc.nat(4), fc.nat(2))
    const property = fc.property(fc.array(fc.array(transfer)), (blocks) => {
      const { chain, pay } = funded({ [A]: 100, [B]: 50 })
      const model = { [A]: [100, 0], [B]: [50, 0], [C]: [0, 0] }
      for (const transfers of blocks) {
        for (const { result } of chain.block(...transfers.map((args) => pay(...args))).executed) {
          model[result.from][0] -= Number(result.amount)
          expect(model[result.from][0]).toBeGreaterThanOrEqual(0)
          expect(result.sequence).toBe(model[result.from][1]++)
          model[result.to][0] += Number(result.amount)
        }
      }
      expect(balancesOf(chain)).toEqual(Object.values(model).map(([balance]) => String(balance)))
      expect(chain.query('supply').supply).toBe('150')
    })
    fc.assert(property, { seed: 5, numRuns: 30 })
  })
})

describe('sequence numbers', () => {
  it('fit one block even in reverse order', () => {
    const { chain, pay } = funded({ [A]: 300 })
    const block = chain.block(...Array.from({ length: 300 }, (_, index) => pay(B, 1, 299 - index)))
    expect(block.executed).toHaveLength(300)
  })

  it('wait for a gap to close, unless it is too wide or the funds are missing', () => {
    const { chain, pay } = funded()
    const block = chain.block(pay(B, 1, 1), pay(B, 1, 10_000), pay(B, 1, 10_001), pay(B, 1, 1, 2))
    expect(statuses(block)).toEqual(['pending', 'pending', 'refused', 'refused'])
    expect(chain.block(pay(B, 1, 0)).executed.map(({ result }) => result.sequence)).toEqual([0, 1])
  })
})

it('adds up a large supply page by page', () => {
  const accounts = Array.from({ length: SUPPLY_PAGE_ACCOUNTS + 3 }, (_, index) =>
    index.toString(16).padStart(64, '0'),
  )
  const { chain } = funded(Object.fromEntries(accounts.map((account) => [account, 2])))
  const first = chain.query('supply')

  expect(first).toMatchObject({ supply: '40000', accounts: 20_000 })
  expect(chain.query(first.next)).toEqual({ supply: '6', accounts: 3, next: null })
})

it.each([
  [{ balances: { ada: 1 } }, 'app.state.balances.ada: an account is 64 hex digits'],
  [{ balances: { [A]: -1 } }, 'negative'],
  [{ balances: { [A]: 1.5 } }, 'whole number'],
  [{ balances: { [A]: 1, [A.toUpperCase()]: 1 } }, 'listed twice'],
  [{ balances: { [A]: String(2n ** 127n), [B]: String(2n ** 127n) } }, 'add up to more'],
  [{ balance: {} }, 'no other key'],
])('names the fault in genesis state %#', (genesisState, reason) => {
  expect(() => new TestChain(token, { genesisState })).toThrow(reason)
})

it('signs nothing out of range', () => {
  const { pay } = funded()
  for (const amount of [0, -1, 2n ** 128n]) expect(() => pay(B, amount, 0)).toThrow('an amount is')
  expect(() => pay(B, 1, -1)).toThrow('a sequence number is')
  expect(() => pay(B.slice(1), 1, 0)).toThrow('64 hex digits')
  expect(() => pay(B, 1, 0, 0, 'é'.repeat(65))).toThrow('at most 128 bytes')
})

it('verifies signatures without ever throwing, and accepts no weak key', () => {
  const [{ publicKey, sign }] = keys
  const message = new Uint8Array(0)
  const signature = sign(message)
  const identity = new Uint8Array(32).with(0, 1)

  expect(verifySignature(signature, message, publicKey)).toBe(true)
  expect(verifySignature(signature.slice(1), message, publicKey)).toBe(false)
  expect(verifySignature(Uint8Array.of(...signature, 0), message, publicKey)).toBe(false)
  expect(verifySignature(signature, message, publicKey.slice(1))).toBe(false)
  expect(verifySignature(signature, '', undefined)).toBe(false)
  expect(verifySignature(new Uint8Array(64).with(0, 1), message, identity)).toBe(false)
})
