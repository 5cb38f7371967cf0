import { Memory } from '../log/memory.js'
import type { Digest } from './digest.js'
import { ENTRY_BYTES, type Entries, setValue } from './entries.js'
import type { Ref } from './node.js'
import type { KeyValue } from './value-records.js'

const BLOCK_BYTES_MIN = 16 * ENTRY_BYTES
const BLOCK_BYTES_MAX = 64 * 1024

export interface DraftPage extends Entries {
  readonly type: 'page'
  readonly digest: Digest
}

export interface DraftNode {
  readonly type: 'node'
  readonly digest: Digest
  /** The stored node that has its other children; `NO_REF` if it has no others. */
  readonly base: Ref
  readonly branches: number
  /** The digits of `children`. */
  readonly changed: number
  readonly children: readonly DraftSubtree[]
  /** Whether its record must not depend on those of `base`. */
  readonly isWhole: boolean
}

export type DraftSubtree = DraftPage | DraftNode

/** The parts of a new version of the trie that are not in the logs. Making one changes nothing. */
export class Draft {
  /** Undefined for the empty state. */
  top: DraftSubtree | undefined
  /** An entry whose value is not stored has the position 0, and an index into these in place of a length. */
  readonly values: KeyValue[] = []
  /** The live bytes of the old version that the new one does without. */
  freedTrieBytes = 0
  freedValueBytes = 0
  private block: Memory | undefined
  private usedBytes = 0

  /** Room for entries. */
  allocate(bytes: number): Entries {
    if (this.block === undefined || this.usedBytes + bytes > this.block.length) {
      const usual = Math.min(BLOCK_BYTES_MAX, this.block ? 4 * this.block.length : BLOCK_BYTES_MIN)
      this.block = new Memory(Math.max(bytes, usual))
      this.usedBytes = 0
    }
    this.usedBytes += bytes
    return { memory: this.block, from: this.usedBytes - bytes, to: this.usedBytes }
  }

  copy({ memory, from, to }: Entries): Entries {
    const copy = this.allocate(to - from)
    copy.memory.copyFrom(copy.from, memory, from, to - from)
    return copy
  }

  /** Gives the entry at `at` a value that is yet to be stored. */
  setValue(memory: Memory, at: number, pair: KeyValue): void {
    setValue(memory, at, 0, this.values.push(pair) - 1)
  }
}
