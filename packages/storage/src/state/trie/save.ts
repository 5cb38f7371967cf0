import { required } from '@flexbft/core'
import { firstDigit } from './digest.js'
import type { Draft, DraftNode, DraftPage, DraftSubtree } from './draft.js'
import { ENTRY_BYTES, setValue, valueLengthAt, valuePositionAt } from './entries.js'
import { childPlace, NO_REF, type Place, type Ref, TOP_PLACE, workingNode } from './node.js'
import { nodeBytes, pageBytes, type TrieRecords } from './trie-records.js'
import { type ValueRecords, valueBytes } from './value-records.js'
import type { TrieVersion } from './version.js'

/** Appends a draft to the logs, children first, and returns the version that it makes of `base`. */
export function saveDraft(
  records: TrieRecords,
  values: ValueRecords,
  base: TrieVersion,
  draft: Draft,
): TrieVersion {
  const writer = new DraftWriter(records, values, draft)
  const top = draft.top === undefined ? NO_REF : writer.save(draft.top, 0, TOP_PLACE)
  const { trieLog, valueLog, sweepPath } = base
  return {
    top,
    trieLog: { ...trieLog, liveBytes: trieLog.liveBytes + writer.trieBytes - draft.freedTrieBytes },
    valueLog: { ...valueLog, liveBytes: valueLog.liveBytes + writer.valueBytes - draft.freedValueBytes },
    sweepPath,
  }
}

class DraftWriter {
  /** The live bytes that have been added. */
  trieBytes = 0
  valueBytes = 0

  constructor(
    private readonly records: TrieRecords,
    private readonly values: ValueRecords,
    private readonly draft: Draft,
  ) {}

  save(subtree: DraftSubtree, depth: number, place: Place): Ref {
    return subtree.type === 'page' ? this.savePage(subtree) : this.saveNode(subtree, depth, place)
  }

  private savePage(page: DraftPage): Ref {
    const record = this.records.draftPage(page)
    const { memory, from, to } = record
    for (let at = from; at < to; at += ENTRY_BYTES) {
      if (valuePositionAt(memory, at) !== 0) continue
      const pair = required(this.draft.values[valueLengthAt(memory, at)], "a new entry's value")
      setValue(memory, at, this.values.append(pair), valueBytes(pair))
      this.valueBytes += valueBytes(pair)
    }
    this.trieBytes += pageBytes(record)
    return this.records.appendPage(record)
  }

  private saveNode(
    { base, branches, changed, children, isWhole }: DraftNode,
    depth: number,
    place: Place,
  ): Ref {
    const node = workingNode(depth)
    if (base !== NO_REF) this.records.readNode(base, place, node)
    node.branches = branches

    let rest = changed
    for (const child of children) {
      const digit = firstDigit(rest)
      rest &= rest - 1
      node.setChild(digit, this.save(child, depth + 1, childPlace(place, digit)))
      node.setChildDigest(digit, child.digest)
    }
    this.trieBytes += nodeBytes(branches)
    return this.records.appendNode(node, place, isWhole ? NO_REF : base, changed)
  }
}
