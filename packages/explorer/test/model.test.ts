import { expect, test } from 'vitest'
import { jsonText, payloadText } from '../src/format.js'
import { columnsOf, forkColumnsOf } from '../src/model/columns.js'
import { committedIn, FORK_BLOCKS_KEPT_MAX, Forks } from '../src/model/forks.js'
import { hrefs, nameOf, routeOf } from '../src/route.js'

const HASH = 'ab'.repeat(32)

/** Blocks `from` to `to` of a branch. Branch `a` is the chain, and the others leave it below `from`. */
function branch(name, from, to, canonical = name === 'a') {
  return Array.from({ length: to - from + 1 }, (_, index) => ({
    height: from + index,
    hash: `${name}${from + index}`,
    parentHash: `${index === 0 ? 'a' : name}${from + index - 1}`,
    power: 3,
    canonical,
  }))
}

const hashesOf = (forks) => forks.list().map((fork) => fork.map(({ hash }) => hash).join(' '))

test('every marker gets a column however far behind, and the newest blocks fill the rest', () => {
  const blocks = [...branch('b', 999, 999), ...branch('a', 985, 1000), ...branch('a', 700, 700)]
  const columns = columnsOf(blocks, [999, 700, 700, 3], 6)

  expect(
    columns.map(({ height, skipped, blocks }) => [height, skipped, ...blocks.map(({ hash }) => hash)]),
  ).toEqual([
    [3, 0],
    [700, 696, 'a700'],
    [997, 296, 'a997'],
    [998, 0, 'a998'],
    [999, 0, 'a999', 'b999'],
    [1000, 0, 'a1000'],
  ])
})

test('a block that waits for votes is no fork, and a longer abandoned branch is one', () => {
  const forks = new Forks()
  forks.note([...branch('a', 1, 4), ...branch('a', 5, 5, false)])
  expect(hashesOf(forks)).toEqual([])

  forks.note([...branch('a', 1, 5), ...branch('b', 2, 2), ...branch('c', 5, 7)])
  forks.note(branch('a', 100, 110))
  expect(hashesOf(forks)).toEqual(['c5 c6 c7', 'b2'])
})

test('a fork that wins is no longer listed, and the branch that lost is', () => {
  const forks = new Forks()
  forks.note([...branch('a', 1, 3), ...branch('b', 2, 3)])
  forks.note([...branch('a', 2, 3, false), ...branch('b', 2, 4, true)])
  expect(hashesOf(forks)).toEqual(['a2 a3'])
})

test('a long fork is drawn by its ends and its transactions, after the chain has moved on', () => {
  const forks = new Forks()
  const lost = branch('b', 5, 40).map((block) => ({ ...block, txCount: Number(block.height === 20) }))
  forks.note([...branch('a', 1, 45), ...lost])
  forks.note(branch('a', 300, 310))

  const columns = forkColumnsOf(forks.list()[0], forks.beside(), 5)
  expect(columns.map(({ blocks }) => blocks.map(({ hash }) => hash).join(' '))).toEqual([
    'a4',
    'a5 b5',
    'a6 b6',
    'a20 b20',
    'a40 b40',
  ])
})

test('a new fork that reaches the foot of a listing asks, once, for a longer one', () => {
  const forks = new Forks()
  expect(forks.note([...branch('a', 10, 20), ...branch('c', 19, 19)])).toBe(false)
  const listing = [...branch('a', 10, 20), ...branch('b', 10, 15)]
  expect([forks.note(listing), forks.note(listing)]).toEqual([true, false])
})

test('a fork had commits only up to a block whose child has the votes in the same view', () => {
  const fork = (...blocks) => blocks.map(([view, power]) => ({ view, power }))
  expect(committedIn(fork([1, 3], [1, 2]), 3)).toBe(0)
  expect(committedIn(fork([1, 3], [2, 3]), 3)).toBe(0)
  expect(committedIn(fork([1, 3], [2, 3], [2, 3], [2, 1]), 3)).toBe(2)
})

test('the abandoned blocks kept are bounded', () => {
  const forks = new Forks()
  forks.note([...branch('a', 1, 900), ...branch('b', 1, 900)])
  expect(forks.list().flat()).toHaveLength(FORK_BLOCKS_KEPT_MAX)
})

test.each([
  ['0', 0],
  [' #1,204 ', 1204],
  [`0X${HASH.toUpperCase()}\n`, HASH],
  ['1'.repeat(64), '1'.repeat(64)],
  ['-1', undefined],
  ['1.5', undefined],
  [HASH.slice(1), undefined],
])('%j is searched for as %j', (text, name) => {
  expect(nameOf(text)).toBe(name)
})

test.each([
  ['', { page: 'overview' }],
  [hrefs.block(0), { page: 'block', name: 0 }],
  [hrefs.blocks(70), { page: 'blocks', to: 70 }],
  [hrefs.tx(HASH), { page: 'tx', id: HASH }],
  [hrefs.search('a/b #%'), { page: 'search', text: 'a/b #%' }],
  ['#/tx/%', { page: 'search', text: '%' }],
])('%j leads to its page', (fragment, route) => {
  expect(routeOf(fragment)).toEqual(route)
})

test('what would be invisible in a payload or a result is spelled out', () => {
  expect(payloadText(Buffer.from('\ufeffé=\u202e\u001b\t日本\n'))).toBe('\\ufeffé=\\u202e\\u001b\t日本\n')
  expect(payloadText(Uint8Array.of(0xff, 0))).toBe('0xff00')
  expect(jsonText('\u2066')).toBe('"\\u2066"')
})
