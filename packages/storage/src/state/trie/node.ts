import { Memory } from '../log/memory.js'
import { CHILDREN_AT, DIGEST_BYTES, type Digest, firstDigit, NODE_INPUT_BYTES, nodeDigest } from './digest.js'

/** A stored subtree: twice the position of its record, plus 1 for a node and 0 for a page. */
export type Ref = number
export const NO_REF: Ref = 0

export const pageRef = (position: number): Ref => 2 * position
export const nodeRef = (position: number): Ref => 2 * position + 1
export const isNode = (ref: Ref): boolean => (ref & 1) === 1
export const positionOf = (ref: Ref): number => Math.floor(ref / 2)

/** Where a node is in the trie: 0 for the top, then level by level. Very deep nodes share their numbers. */
export type Place = number
export const TOP_PLACE: Place = 0
const DEEP_PLACE = 2 ** 25

export function childPlace(place: Place, digit: number): Place {
  return place < DEEP_PLACE ? 16 * place + digit + 1 : DEEP_PLACE + ((place + digit) % DEEP_PLACE)
}

const REFS_AT = NODE_INPUT_BYTES + 1
const WHOLE_POSITION_AT = REFS_AT + 16 * 8
const BRANCHES_AT = WHOLE_POSITION_AT + 8
const DELTAS_AT = BRANCHES_AT + 2
export const NODE_BYTES = DELTAS_AT + 2

const digestAt = (digit: number): number => CHILDREN_AT + digit * DIGEST_BYTES
const packed = new Memory(NODE_INPUT_BYTES)

/** The child of the node that lies at `at`. */
export function childIn({ view }: Memory, at: number, digit: number): Ref {
  const isThere = (view.getUint16(at + BRANCHES_AT, true) & (1 << digit)) !== 0
  return isThere ? view.getFloat64(at + REFS_AT + 8 * digit, true) : NO_REF
}

/** An inner node as it is worked on and cached, with room for each child's digest and ref. */
export class TrieNode {
  readonly memory = new Memory(NODE_BYTES)

  get branches(): number {
    return this.memory.view.getUint16(BRANCHES_AT, true)
  }

  set branches(branches: number) {
    this.memory.view.setUint16(BRANCHES_AT, branches, true)
  }

  /** The position of the last record that holds the whole node. */
  get wholePosition(): number {
    return this.memory.view.getFloat64(WHOLE_POSITION_AT, true)
  }

  /** How many records of changes follow that one. */
  get deltas(): number {
    return this.memory.view.getUint16(DELTAS_AT, true)
  }

  setRecords(wholePosition: number, deltas: number): void {
    this.memory.view.setFloat64(WHOLE_POSITION_AT, wholePosition, true)
    this.memory.view.setUint16(DELTAS_AT, deltas, true)
  }

  child(digit: number): Ref {
    return childIn(this.memory, 0, digit)
  }

  setChild(digit: number, ref: Ref): void {
    this.memory.view.setFloat64(REFS_AT + 8 * digit, ref, true)
  }

  childDigest(digit: number): Digest {
    return this.memory.text(digestAt(digit), DIGEST_BYTES)
  }

  setChildDigest(digit: number, digest: Digest): void {
    this.memory.setText(digestAt(digit), digest)
  }

  readChild(digit: number, record: Memory, at: number): void {
    this.memory.copyFrom(digestAt(digit), record, at, DIGEST_BYTES)
    this.setChild(digit, record.view.getFloat64(at + DIGEST_BYTES, true))
  }

  writeChild(digit: number, record: Memory, at: number): void {
    record.copyFrom(at, this.memory, digestAt(digit), DIGEST_BYTES)
    record.view.setFloat64(at + DIGEST_BYTES, this.child(digit), true)
  }

  digest(): Digest {
    const { branches, memory } = this
    if (branches === 0xffff) return nodeDigest(branches, memory, NODE_INPUT_BYTES)

    let at = CHILDREN_AT
    for (let rest = branches; rest !== 0; rest &= rest - 1, at += DIGEST_BYTES)
      packed.copyFrom(at, memory, digestAt(firstDigit(rest)), DIGEST_BYTES)
    return nodeDigest(branches, packed, at)
  }
}

const workingNodes: TrieNode[] = []

/** The node that a walk down the trie uses at a depth. Walks do not overlap, so they share these. */
export function workingNode(depth: number): TrieNode {
  workingNodes[depth] ??= new TrieNode()
  return workingNodes[depth]
}
