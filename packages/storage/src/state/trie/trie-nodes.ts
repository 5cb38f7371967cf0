/**
 * The inner nodes of the Merkle trie, under `n<height><path>`. A node never changes: a block writes new
 * ones under its own height, so old roots stay provable and the writes are in key order. A leaf has no
 * record; its parent holds its key.
 */
import type { StateKey } from '@flexbft/app'
import { countBranches, type Height, required } from '@flexbft/core'
import type { LRUCache } from 'lru-cache'
import { byteCache } from '../../byte-cache.js'
import type { BufferedDisk } from '../../disk/buffered-disk.js'
import { numberKey } from '../../disk/disk.js'
import { DIGEST_LENGTH, type Digest } from './digest.js'
import { NodeSlots, SLOT_DEPTH } from './node-slots.js'

/** A leaf's key, the height of a stored node, or a node in memory. */
export type NodeRef = StateKey | Height | TrieNode

export interface TrieNode {
  readonly branches: number
  /** The children's digests, one after another. */
  readonly digests: string
  readonly children: NodeRef[]
  /** Set once the node is stored. */
  height: Height | undefined
}

export interface Subtree {
  readonly digest: Digest
  readonly ref: NodeRef
}

export const HEX_DIGITS = '0123456789abcdef'

/** The 4,369 nodes down to this depth are on nearly every path, so they stay in memory. */
const RESIDENT_DEPTH = 3
/** The slots' part of the cache. The rest is for deeper nodes, on the paths of busy keys. */
const SLOTS_SHARE = 10 / 11
const LEAF_FLAG = 0x80

export const nodeKey = (height: Height, path: string): string => `n${numberKey(height)}${path}`

export function childAt(node: TrieNode, digit: number): Subtree | undefined {
  if ((node.branches & (1 << digit)) === 0) return undefined
  const index = countBranches(node.branches & ((1 << digit) - 1))
  const digest = node.digests.slice(index * DIGEST_LENGTH, (index + 1) * DIGEST_LENGTH)
  return { digest, ref: required(node.children[index], "a branch's child") }
}

function sizeOf({ children }: TrieNode): number {
  let bytes = 200
  for (const ref of children) bytes += 40 + (typeof ref === 'string' ? 32 + ref.length : 0)
  return bytes
}

export class TrieNodes {
  /** Each holds the newest known node at each path. */
  private readonly resident = new Map<string, TrieNode>()
  private readonly slots: NodeSlots
  private readonly recent: LRUCache<string, TrieNode>

  constructor(
    private readonly disk: BufferedDisk,
    cacheBytes: number,
  ) {
    this.slots = new NodeSlots(SLOTS_SHARE * cacheBytes)
    this.recent = byteCache(cacheBytes - this.slots.bytes, sizeOf)
  }

  load(ref: Height | TrieNode, path: string): TrieNode {
    if (typeof ref !== 'number') return ref
    if (path.length === SLOT_DEPTH)
      return decodeNode(this.slots.get(path, ref) ?? this.fillSlot(ref, path), ref)

    const cache = this.cacheFor(path)
    const cached = cache.get(path)
    if (cached?.height === ref) return cached

    const node = decodeNode(this.disk.require(nodeKey(ref, path)), ref)
    if (ref > (cached?.height ?? -1)) cache.set(path, node)
    return node
  }

  /** Stores the nodes of a subtree that are only in memory, and returns the ref that now stands for it. */
  save(ref: NodeRef, path: string, height: Height): StateKey | Height {
    if (typeof ref !== 'object') return ref
    if (ref.height !== undefined) return ref.height

    const { children, branches } = ref
    for (let digit = 0, index = 0; index < children.length; digit++) {
      if ((branches & (1 << digit)) === 0) continue
      const child = required(children[index], "a branch's child")
      if (typeof child === 'object') children[index] = this.save(child, path + HEX_DIGITS[digit], height)
      index++
    }
    ref.height = height
    const record = encodeNode(ref)
    this.disk.put(nodeKey(height, path), record)
    if (path.length === SLOT_DEPTH) this.slots.set(path, height, record)
    else this.cacheFor(path).set(path, ref)
    return height
  }

  /** Deletes the nodes of a subtree that were stored at `height`. */
  remove(ref: NodeRef, path: string, height: Height): void {
    if (ref !== height) return
    const node = this.load(height, path)
    for (let digit = 0; digit < 16; digit++) {
      const child = childAt(node, digit)
      if (child !== undefined) this.remove(child.ref, path + HEX_DIGITS[digit], height)
    }
    this.disk.delete(nodeKey(height, path))
    if (path.length === SLOT_DEPTH) this.slots.delete(path)
    else this.cacheFor(path).delete(path)
  }

  private fillSlot(height: Height, path: string): Uint8Array {
    const record = this.disk.require(nodeKey(height, path))
    this.slots.set(path, height, record)
    return record
  }

  private cacheFor(path: string): Map<string, TrieNode> | LRUCache<string, TrieNode> {
    return path.length <= RESIDENT_DEPTH ? this.resident : this.recent
  }
}

/**
 * Two bytes of branches, the digests, then each ref: a number and, for a leaf, that many bytes of key. A
 * number is a byte with its own length and the leaf flag, then its bytes, least significant first.
 */
function encodeNode({ branches, digests, children }: TrieNode): Uint8Array {
  let length = 2 + digests.length
  for (const ref of children) {
    length += 1 + (typeof ref === 'string' ? widthOf(ref.length) + ref.length : widthOf(storedHeight(ref)))
  }

  const record = Buffer.allocUnsafe(length)
  let at = record.writeUInt16BE(branches)
  at += record.write(digests, at, 'latin1')
  for (const ref of children) {
    const isLeaf = typeof ref === 'string'
    const number = isLeaf ? ref.length : storedHeight(ref)
    record[at++] = widthOf(number) | (isLeaf ? LEAF_FLAG : 0)
    for (let rest = number; rest > 0; rest = Math.floor(rest / 256)) record[at++] = rest % 256
    if (isLeaf) for (let index = 0; index < number; index++) record[at++] = ref.charCodeAt(index)
  }
  return record
}

/** Children are stored before their parent. */
function storedHeight(ref: Height | TrieNode): Height {
  return typeof ref === 'number' ? ref : required(ref.height, 'the height of a stored child')
}

function widthOf(number: number): number {
  let width = 0
  for (let limit = 1; limit <= number; limit *= 256) width++
  return width
}

function decodeNode(record: Uint8Array, height: Height): TrieNode {
  const text = Buffer.from(record.buffer, record.byteOffset, record.length).toString('latin1')
  const branches = (text.charCodeAt(0) << 8) | text.charCodeAt(1)
  const digestsEnd = 2 + countBranches(branches) * DIGEST_LENGTH

  const children: NodeRef[] = []
  for (let at = digestsEnd; at < text.length; ) {
    const tag = text.charCodeAt(at++)
    let number = 0
    for (let index = (tag & ~LEAF_FLAG) - 1; index >= 0; index--)
      number = number * 256 + text.charCodeAt(at + index)
    at += tag & ~LEAF_FLAG
    children.push(tag & LEAF_FLAG ? text.slice(at, at + number) : number)
    if (tag & LEAF_FLAG) at += number
  }
  return { branches, digests: text.slice(2, digestsEnd), children, height }
}
