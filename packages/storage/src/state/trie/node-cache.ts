import { Memory } from '../log/memory.js'
import { childIn, NO_REF, NODE_BYTES, type Place, type Ref, type TrieNode } from './node.js'

/** A slot is a node's ref, and then the node. */
const NODE_AT = 8
const SLOT_BYTES = NODE_AT + NODE_BYTES
/** Memory is taken in blocks of so many slots, as they are first used. */
const BLOCK_SLOTS = 32
/** The part of the slots that is shared by all the places that have none of their own. */
const SHARED_PART = 1 / 8
const SLOTS_MAX = 2 ** 25

/**
 * One version of the node at each place, outside the JavaScript heap. Keys are hashed, so a node is used the more
 * often the higher it is: the top places have a slot each. It may be interrupted between any two steps.
 */
export class NodeCache {
  usedBytes = 0
  private blocks: (Memory | undefined)[] | undefined
  private readonly ownSlots: number
  private readonly sharedSlots: number

  constructor(bytesMax: number) {
    const slots = Math.min(SLOTS_MAX, Math.floor(bytesMax / SLOT_BYTES))
    this.sharedSlots = Math.max(1, Math.floor(slots * SHARED_PART))
    this.ownSlots = Math.max(0, slots - this.sharedSlots)
  }

  /** The ref of the node that is in this place's slot. */
  refAt(place: Place): Ref {
    const slot = this.slotOf(place)
    return this.blockOf(slot)?.view.getFloat64(offsetOf(slot), true) ?? NO_REF
  }

  /** Says whether the node was there. */
  get(ref: Ref, place: Place, into: TrieNode): boolean {
    const slot = this.slotOf(place)
    const block = this.blockOf(slot)
    if (block?.view.getFloat64(offsetOf(slot), true) !== ref) return false
    into.memory.copyFrom(0, block, offsetOf(slot) + NODE_AT, NODE_BYTES)
    return true
  }

  /** Undefined if the node is not there. */
  child(ref: Ref, place: Place, digit: number): Ref | undefined {
    const slot = this.slotOf(place)
    const block = this.blockOf(slot)
    if (block?.view.getFloat64(offsetOf(slot), true) !== ref) return undefined
    return childIn(block, offsetOf(slot) + NODE_AT, digit)
  }

  set(ref: Ref, place: Place, node: TrieNode): void {
    const slot = this.slotOf(place)
    const block = this.blockOf(slot) ?? this.addBlock(slot)
    block.view.setFloat64(offsetOf(slot), NO_REF, true)
    block.bytes.set(node.memory.bytes, offsetOf(slot) + NODE_AT)
    block.view.setFloat64(offsetOf(slot), ref, true)
  }

  private slotOf(place: Place): number {
    return place < this.ownSlots ? place : this.ownSlots + (place % this.sharedSlots)
  }

  private blockOf(slot: number): Memory | undefined {
    return this.blocks?.[Math.floor(slot / BLOCK_SLOTS)]
  }

  private addBlock(slot: number): Memory {
    const block = new Memory(BLOCK_SLOTS * SLOT_BYTES)
    block.bytes.fill(0)
    this.blocks ??= new Array(Math.ceil((this.ownSlots + this.sharedSlots) / BLOCK_SLOTS))
    this.blocks[Math.floor(slot / BLOCK_SLOTS)] = block
    this.usedBytes += block.length
    return block
  }
}

function offsetOf(slot: number): number {
  return (slot % BLOCK_SLOTS) * SLOT_BYTES
}
