/**
 * The trie's records in its log. None ever changes, so the ref of a top is a whole version of the state.
 *
 *     a page   1, then the entries of a subtree that has at most `PAGE_ENTRIES_MAX`
 *     a node   2, its branches, the digits that follow, the position of its previous record or 0, and then a digest
 *              and a ref for each of those digits. Its other children are as in the previous record.
 */
import { countBranches } from '@flexbft/core'
import { Memory } from '../log/memory.js'
import { BODY_AT, FRAME_BYTES, RecordLog } from '../log/record-log.js'
import type { Segments } from '../log/segments.js'
import { DIGEST_BYTES, firstDigit } from './digest.js'
import { ENTRY_BYTES, type Entries } from './entries.js'
import { NO_REF, nodeRef, type Place, pageRef, positionOf, type Ref, TrieNode } from './node.js'
import { NodeCache } from './node-cache.js'

/** A subtree with more becomes a node. That is all that deepens the trie, whether the keys are many or chosen. */
export const PAGE_ENTRIES_MAX = 12
/** Reading a node that is not cached takes at most one more read than this. */
const DELTAS_MAX = 7

const PAGE = 1
const NODE = 2
const ENTRIES_AT = BODY_AT + 1
const BRANCHES_AT = BODY_AT + 1
const DIGITS_AT = BRANCHES_AT + 2
const PREVIOUS_AT = DIGITS_AT + 2
const CHILDREN_AT = PREVIOUS_AT + 8
const CHILD_BYTES = DIGEST_BYTES + 8

export const pageBytes = ({ from, to }: Entries): number => FRAME_BYTES + 1 + to - from
export const nodeBytes = (digits: number): number =>
  FRAME_BYTES - BODY_AT + CHILDREN_AT + CHILD_BYTES * countBranches(digits)

const pageRecord = new Memory(FRAME_BYTES + 1 + PAGE_ENTRIES_MAX * ENTRY_BYTES)
const nodeRecord = new Memory(nodeBytes(0xffff))
const passedNode = new TrieNode()

/** The most of the memory that nodes may take. Pages have what they leave. */
const NODES_SHARE = 7 / 8
/** The part of the nodes' memory that is for their older versions. */
const OLDER_SHARE = 1 / 16

export class TrieRecords {
  readonly log: RecordLog
  private readonly newest: NodeCache
  /** So that reading old state does not push out the nodes that the next block needs. */
  private readonly older: NodeCache

  constructor(segments: Segments, cacheBytes: number) {
    this.newest = new NodeCache((1 - OLDER_SHARE) * NODES_SHARE * cacheBytes)
    this.older = new NodeCache(OLDER_SHARE * NODES_SHARE * cacheBytes)
    this.log = new RecordLog(segments, () => cacheBytes - this.newest.usedBytes - this.older.usedBytes)
  }

  /** The entries are good until the next page is read or written. */
  readPage(ref: Ref, isWorthCaching: boolean): Entries {
    const length = this.log.read(positionOf(ref), pageRecord, pageRecord.length, isWorthCaching)
    if (pageRecord.bytes[BODY_AT] !== PAGE) throw this.log.damaged(positionOf(ref), 'is not a page')
    return { memory: pageRecord, from: ENTRIES_AT, to: length - FRAME_BYTES + BODY_AT }
  }

  /** A copy of the entries, for the caller to complete and hand to `appendPage`. */
  draftPage({ memory, from, to }: Entries): Entries {
    pageRecord.copyFrom(ENTRIES_AT, memory, from, to - from)
    return { memory: pageRecord, from: ENTRIES_AT, to: ENTRIES_AT + to - from }
  }

  appendPage(draft: Entries): Ref {
    draft.memory.bytes[BODY_AT] = PAGE
    return pageRef(this.log.append(draft.memory, pageBytes(draft), true))
  }

  child(ref: Ref, place: Place, digit: number): Ref {
    const cached = this.newest.child(ref, place, digit) ?? this.older.child(ref, place, digit)
    if (cached !== undefined) return cached
    this.readNode(ref, place, passedNode)
    return passedNode.child(digit)
  }

  readNode(ref: Ref, place: Place, into: TrieNode): void {
    if (this.newest.get(ref, place, into) || this.older.get(ref, place, into)) return
    this.readFromLog(ref, into)
    const cache = ref > this.newest.refAt(place) ? this.newest : this.older
    cache.set(ref, place, into)
  }

  /** Stores a node that differs from the one at `base` in the children `changed`. With no base it is stored whole. */
  appendNode(node: TrieNode, place: Place, base: Ref, changed: number): Ref {
    const { branches } = node
    const isWhole =
      base === NO_REF || node.deltas >= DELTAS_MAX || 2 * countBranches(changed) >= countBranches(branches)
    const digits = isWhole ? branches : changed

    const { view } = nodeRecord
    view.setUint8(BODY_AT, NODE)
    view.setUint16(BRANCHES_AT, branches, true)
    view.setUint16(DIGITS_AT, digits, true)
    view.setFloat64(PREVIOUS_AT, isWhole ? 0 : positionOf(base), true)
    for (let rest = digits, at = CHILDREN_AT; rest !== 0; rest &= rest - 1, at += CHILD_BYTES)
      node.writeChild(firstDigit(rest), nodeRecord, at)
    const position = this.log.append(nodeRecord, nodeBytes(digits), false)

    if (isWhole) node.setRecords(position, 0)
    else node.setRecords(node.wholePosition, node.deltas + 1)
    this.newest.set(nodeRef(position), place, node)
    return nodeRef(position)
  }

  private readFromLog(ref: Ref, into: TrieNode): void {
    const { view } = nodeRecord
    let missing = 0
    for (let position = positionOf(ref), deltas = 0; ; deltas++) {
      this.log.read(position, nodeRecord, nodeRecord.length, false)
      if (view.getUint8(BODY_AT) !== NODE) throw this.log.damaged(position, 'is not a node')
      if (deltas === 0) {
        missing = view.getUint16(BRANCHES_AT, true)
        into.branches = missing
      }

      const digits = view.getUint16(DIGITS_AT, true)
      for (let rest = digits, at = CHILDREN_AT; rest !== 0; rest &= rest - 1, at += CHILD_BYTES) {
        if ((missing & rest & -rest) !== 0) into.readChild(firstDigit(rest), nodeRecord, at)
      }
      missing &= ~digits

      const previous = view.getFloat64(PREVIOUS_AT, true)
      if (previous === 0 && missing === 0) {
        into.setRecords(position, deltas)
        return
      }
      if (previous === 0 || deltas === DELTAS_MAX)
        throw this.log.damaged(position, 'leaves a node incomplete')
      position = previous
    }
  }
}
