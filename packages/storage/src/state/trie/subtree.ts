/** The trie as core defines it, whether a node of it is stored or lies within a page. For proofs and snapshots. */
import { Memory } from '../log/memory.js'
import { type Digest, firstDigit } from './digest.js'
import { countOf, digitAt, type Entries, groupEnd, subtreeDigest } from './entries.js'
import { childPlace, isNode, NO_REF, type Place, type Ref, TOP_PLACE, workingNode } from './node.js'
import type { TrieRecords } from './trie-records.js'

export interface Child {
  readonly digit: number
  digest(): Digest
  open(): Subtree
}

export interface Subtree {
  /** All its entries, unless it is a stored node. */
  readonly entries: Entries | undefined
  /** In order of digit. A leaf has none. */
  children(): Child[]
}

export function branchesOf(children: readonly Child[]): number {
  return children.reduce((branches, { digit }) => branches | (1 << digit), 0)
}

/** Undefined for the empty state. */
export function openTop(records: TrieRecords, top: Ref): Subtree | undefined {
  return top === NO_REF ? undefined : openStored(records, top, 0, TOP_PLACE)
}

function openStored(records: TrieRecords, ref: Ref, depth: number, place: Place): Subtree {
  if (isNode(ref)) return { entries: undefined, children: () => storedChildren(records, ref, depth, place) }

  const page = records.readPage(ref, false)
  const memory = new Memory(page.to - page.from)
  memory.copyFrom(0, page.memory, page.from, memory.length)
  return openEntries({ memory, from: 0, to: memory.length }, depth)
}

function storedChildren(records: TrieRecords, ref: Ref, depth: number, place: Place): Child[] {
  const node = workingNode(depth)
  records.readNode(ref, place, node)
  const children: Child[] = []
  for (let rest = node.branches; rest !== 0; rest &= rest - 1) {
    const digit = firstDigit(rest)
    const [child, digest] = [node.child(digit), node.childDigest(digit)]
    const open = (): Subtree => openStored(records, child, depth + 1, childPlace(place, digit))
    children.push({ digit, digest: () => digest, open })
  }
  return children
}

function openEntries(entries: Entries, depth: number): Subtree {
  return { entries, children: () => (countOf(entries) === 1 ? [] : groupsOf(entries, depth)) }
}

function groupsOf({ memory, from: first, to: last }: Entries, depth: number): Child[] {
  const children: Child[] = []
  for (let next = first; next < last; ) {
    const [from, to] = [next, groupEnd(memory, next, last, depth)]
    children.push({
      digit: digitAt(memory, from, depth),
      digest: () => subtreeDigest(memory, from, to, depth + 1),
      open: () => openEntries({ memory, from, to }, depth + 1),
    })
    next = to
  }
  return children
}
