import type { StateKey, Writes } from '@flexbft/app'
import { required } from '@flexbft/core'
import { Memory } from '../log/memory.js'
import { type Change, changesOf } from './changes.js'
import { digitOf, firstDigit } from './digest.js'
import { Draft, type DraftSubtree } from './draft.js'
import {
  compareAt,
  digitAt,
  ENTRY_BYTES,
  type Entries,
  groupEnd,
  setHashes,
  subtreeDigest,
  valueLengthAt,
} from './entries.js'
import { childPlace, isNode, NO_REF, type Place, type Ref, TOP_PLACE, workingNode } from './node.js'
import { nodeBytes, PAGE_ENTRIES_MAX, pageBytes, type TrieRecords } from './trie-records.js'

const NO_ENTRIES: Entries = { memory: new Memory(0), from: 0, to: 0 }

/** Applies writes, which are at least one, to the trie that core's `state-proof.ts` defines. It stores nothing. */
export class TrieUpdate {
  readonly draft = new Draft()
  /** The keys that only the new version has, and those that only the old one has. */
  readonly created: StateKey[] = []
  readonly deleted: StateKey[] = []
  private readonly changes: readonly Change[]

  constructor(
    private readonly records: TrieRecords,
    top: Ref,
    writes: Writes,
  ) {
    this.changes = changesOf(writes)
    this.draft.top = this.update(top, 0, TOP_PLACE, 0, this.changes.length)
  }

  /** The changes from `first` up to `last` are those under this subtree. */
  private update(
    ref: Ref,
    depth: number,
    place: Place,
    first: number,
    last: number,
  ): DraftSubtree | undefined {
    if (!isNode(ref)) {
      const { memory, from, to } = this.merge(ref === NO_REF ? NO_ENTRIES : this.takePage(ref), first, last)
      return from === to ? undefined : this.build(memory, from, to, depth)
    }

    const node = workingNode(depth)
    this.records.readNode(ref, place, node)
    let { branches } = node
    this.draft.freedTrieBytes += nodeBytes(branches)
    let changed = 0
    const children: DraftSubtree[] = []

    for (let start = first, end = first; start < last; start = end) {
      const digit = this.digitOfChange(start, depth)
      for (end = start + 1; end < last && this.digitOfChange(end, depth) === digit; ) end++
      const child = this.update(node.child(digit), depth + 1, childPlace(place, digit), start, end)
      if (child === undefined) {
        branches &= ~(1 << digit)
        continue
      }
      branches |= 1 << digit
      changed |= 1 << digit
      children.push(child)
      node.setChildDigest(digit, child.digest)
    }
    if (branches === 0) return undefined

    // A subtree with one entry must be that entry's leaf, so a page with no siblings takes its parent's place.
    if ((branches & (branches - 1)) === 0) {
      const page = this.pageOf(children[0] ?? node.child(firstDigit(branches)))
      if (page !== undefined) return this.build(page.memory, page.from, page.to, depth)
    }
    node.branches = branches
    return { type: 'node', digest: node.digest(), base: ref, branches, changed, children, isWhole: false }
  }

  private merge(old: Entries, first: number, last: number): Entries {
    const { draft } = this
    const { memory, from } = draft.allocate(old.to - old.from + (last - first) * ENTRY_BYTES)
    let to = from
    let next = old.from

    for (let index = first; index < last; index++) {
      const change = required(this.changes[index], 'a change')
      let at = next
      let order = 1
      for (; at < old.to; at += ENTRY_BYTES) {
        order = compareAt(old.memory, at, change.keyHash)
        if (order >= 0) break
      }
      memory.copyFrom(to, old.memory, next, at - next)
      to += at - next
      next = at

      if (order === 0) {
        draft.freedValueBytes += valueLengthAt(old.memory, at)
        next += ENTRY_BYTES
        if (change.value === null) this.deleted.push(change.key)
      }
      if (change.value === null) continue
      if (order !== 0) this.created.push(change.key)
      setHashes(memory, to, change.keyHash, change.leaf)
      draft.setValue(memory, to, change)
      to += ENTRY_BYTES
    }
    memory.copyFrom(to, old.memory, next, old.to - next)
    return { memory, from, to: to + old.to - next }
  }

  private build(memory: Memory, from: number, to: number, depth: number): DraftSubtree {
    if (to - from <= PAGE_ENTRIES_MAX * ENTRY_BYTES)
      return { type: 'page', digest: subtreeDigest(memory, from, to, depth), memory, from, to }

    const node = workingNode(depth)
    const children: DraftSubtree[] = []
    let branches = 0
    for (let start = from, end = from; start < to; start = end) {
      end = groupEnd(memory, start, to, depth)
      const digit = digitAt(memory, start, depth)
      const child = this.build(memory, start, end, depth + 1)
      branches |= 1 << digit
      children.push(child)
      node.setChildDigest(digit, child.digest)
    }
    node.branches = branches
    const digest = node.digest()
    return { type: 'node', digest, base: NO_REF, branches, changed: branches, children, isWhole: true }
  }

  /** Undefined for a node. */
  private pageOf(subtree: DraftSubtree | Ref): Entries | undefined {
    if (typeof subtree !== 'number') return subtree.type === 'page' ? subtree : undefined
    return isNode(subtree) ? undefined : this.draft.copy(this.takePage(subtree))
  }

  /** Reads a page that the new version will not use. */
  private takePage(ref: Ref): Entries {
    const page = this.records.readPage(ref, false)
    this.draft.freedTrieBytes += pageBytes(page)
    return page
  }

  private digitOfChange(index: number, depth: number): number {
    return digitOf(required(this.changes[index], 'a change').keyHash, depth)
  }
}
