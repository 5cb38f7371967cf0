import { idOf, sha256 } from '@flexbft/core'
import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { testChain } from '../../core/test/support/keys.js'
import { CatchUp } from '../src/sync/catch-up.js'

beforeEach(() => void vi.useFakeTimers())
afterEach(() => void vi.useRealTimers())

const { chain } = testChain()
const body = new Uint8Array()
const votes = [0, 1, 2].map((signer) => ({ signer, signature: '' }))

/** `stem` and `count` more blocks, which `timeMs` tells from those of other forks. */
function grow(stem, count, timeMs) {
  const blocks = [...stem]
  while (blocks.length < stem.length + count) {
    const parentHash =
      blocks.length === 0 ? chain.genesisBlock.hash : idOf(blocks.at(-1).proposal.header).hash
    const place = { view: 1, parentView: 1, height: blocks.length + 1, parentHash }
    const header = { ...chain.genesisHeader, ...place, timeMs, bodyHash: sha256(body) }
    blocks.push({ proposal: { header, signature: '', parentVotes: votes, statuses: [] }, body, votes })
  }
  return blocks
}

/** Catches up from `own` to the last block of `wanted`. Each peer serves the blocks given for it. */
async function catchUp(own, wanted, peers, preferred) {
  const held = new Set([chain.genesisBlock.hash, ...own.map(({ proposal }) => idOf(proposal.header).hash)])
  const tip = idOf(wanted.at(-1).proposal.header)
  const after = (delayMs, task) => {
    const timer = setTimeout(task, delayMs)
    return () => clearTimeout(timer)
  }
  let requests = 0
  const shared = {
    validators: chain.validators,
    verifier: { chain, epoch: chain.firstEpoch, validators: chain.validators, accepts: () => true },
    log: { info() {}, warn() {} },
    runtime: { monotonicMs: () => Date.now(), after, afterArrivals: (task) => after(0, task) },
    store: { blocks: { head: { height: own.length }, baseHeight: 2 } },
    follow: (work, then) => work.then(then),
    transport: {
      peers: () => peers.map((_, id) => ({ id })),
      penalize: (_, reason) => expect.fail(reason),
      request(id, { fromHeight, count }) {
        requests++
        const { drips } = peers[id]
        const blocks = peers[id].slice(fromHeight - 1, fromHeight - 1 + (drips ? 1 : count))
        return new Promise((resolve) => after(drips ? 500 : 10, () => resolve({ blocks, baseHeight: 1 })))
      },
    },
  }
  new CatchUp(shared, {
    target: () => (held.has(tip.hash) ? undefined : { block: tip, waitMs: 0, peer: preferred }),
    expects: () => false,
    admit({ proposal: { header } }) {
      if (!held.has(header.parentHash)) return 'orphan'
      held.add(idOf(header).hash)
      return 'held'
    },
  }).resume()

  await vi.advanceTimersByTimeAsync(5000)
  return { isReached: held.has(tip.hash), requests }
}

const stem = grow([], 6, 1)
const own = grow(stem, 60, 2)
const wanted = grow(stem, 61, 3)
/** It has the wanted block, and shows another fork below it. */
const liar = [...own, wanted.at(-1)]

test.each([
  ['two peers on its own fork', [wanted, own, own], undefined],
  ['two peers on its own fork, one of them preferred', [own, wanted, own], 0],
  ['a peer on a third fork', [grow(stem, 60, 4), own, wanted], undefined],
  ['a preferred peer that serves the last block alone', [liar, own, wanted], 0],
  [
    'a preferred peer that has it too, and drips',
    [Object.assign([...wanted], { drips: true }), own, wanted],
    0,
  ],
  ['two peers that serve the last block alone', [liar, liar, wanted], 1],
])('a deep fork is fetched from the one peer that has it, beside %s', async (_, peers, preferred) => {
  const { isReached, requests } = await catchUp(own, wanted, peers, preferred)
  expect(isReached).toBe(true)
  expect(requests).toBeLessThan(40)
})

test('the locked block is taken from peers that hold it without its certificate', async () => {
  const uncertified = [...stem.slice(0, -1), { ...stem.at(-1), votes: [] }]
  expect((await catchUp(stem.slice(0, -1), stem, [uncertified, uncertified])).isReached).toBe(true)
})

test('a block below the wanted one is not taken without its certificate', async () => {
  const uncertified = stem.map((block) => ({ ...block, votes: [] }))
  expect((await catchUp(stem.slice(0, -2), stem, [uncertified])).isReached).toBe(false)
})
