/**
 * Frees the start of the logs. Once a log is mostly garbage, a sweep walks the trie from left to right, a little with
 * each block, and writes again whatever lies below a cutoff. No version after the sweep's end needs what is down there.
 */
import type { RecordLog } from '../log/record-log.js'
import { type Digest, HEX_DIGITS } from './digest.js'
import { Draft, type DraftSubtree } from './draft.js'
import { ENTRY_BYTES, valueLengthAt, valuePositionAt } from './entries.js'
import {
  childPlace,
  isNode,
  NO_REF,
  type Place,
  positionOf,
  type Ref,
  TOP_PLACE,
  workingNode,
} from './node.js'
import { saveDraft } from './save.js'
import { nodeBytes, pageBytes, type TrieRecords } from './trie-records.js'
import type { ValueRecords } from './value-records.js'
import type { LogUse, TrieVersion } from './version.js'

/** The garbage that a log may hold for each live byte. The trie's log is the smaller, and turns over faster. */
const TRIE_GARBAGE_MAX = 3
const VALUE_GARBAGE_MAX = 2

export interface SweepLimits {
  /** About how many bytes to read. */
  readonly stepBytes: number
  /** A log with less garbage than this is left alone. */
  readonly garbageBytesMin: number
}

/** Takes a step of the sweep, if one is under way or due. The version that it returns holds the same state. */
export function sweep(
  records: TrieRecords,
  values: ValueRecords,
  version: TrieVersion,
  { stepBytes, garbageBytesMin }: SweepLimits,
): TrieVersion {
  let current = version
  if (version.sweepPath === null) {
    const trieLog = withCutoff(version.trieLog, records.log, TRIE_GARBAGE_MAX, garbageBytesMin)
    const valueLog = withCutoff(version.valueLog, values.log, VALUE_GARBAGE_MAX, garbageBytesMin)
    if (trieLog === version.trieLog && valueLog === version.valueLog) return version
    current = { ...version, trieLog, valueLog, sweepPath: '' }
  }

  const { draft, stoppedAt } = new SweepStep(records, values, current, stepBytes)
  if (draft.top !== undefined) current = saveDraft(records, values, current, draft)
  if (stoppedAt !== undefined) return { ...current, sweepPath: stoppedAt }

  const swept = (use: LogUse): LogUse => ({ ...use, oldest: use.cutoff })
  return { ...current, trieLog: swept(current.trieLog), valueLog: swept(current.valueLog), sweepPath: null }
}

/** The newer half of what the log may hold is left in place, since much of it will be overwritten anyway. */
function withCutoff(use: LogUse, { end }: RecordLog, garbageMax: number, garbageBytesMin: number): LogUse {
  const { liveBytes, oldest } = use
  const allowedBytes = Math.max(garbageBytesMin, garbageMax * liveBytes)
  if (end - oldest - liveBytes <= allowedBytes) return use
  return { ...use, cutoff: end - Math.floor((liveBytes + allowedBytes) / 2) }
}

class SweepStep {
  /** It has no top if nothing had to move. */
  readonly draft = new Draft()
  /** Undefined if the step reached the end of the trie. */
  stoppedAt: string | undefined

  constructor(
    private readonly records: TrieRecords,
    private readonly values: ValueRecords,
    private readonly version: TrieVersion,
    private bytesLeft: number,
  ) {
    // No parent takes the top's digest.
    const { top } = version
    if (top !== NO_REF)
      this.draft.top = isNode(top) ? this.visitNode(top, '', '', TOP_PLACE) : this.visitPage(top, '')
  }

  /** Both give undefined for a subtree that stays as it is. */
  private visitNode(ref: Ref, digest: Digest, path: string, place: Place): DraftSubtree | undefined {
    const { sweepPath, trieLog } = this.version
    const node = workingNode(path.length)
    this.records.readNode(ref, place, node)
    const resumed = sweepPath?.startsWith(path) ? sweepPath.charAt(path.length) : ''

    let changed = 0
    const children: DraftSubtree[] = []
    for (let digit = HEX_DIGITS.indexOf(resumed); digit < 16 && this.stoppedAt === undefined; digit++) {
      const child = node.child(digit)
      if (child === NO_REF || (!isNode(child) && !this.mayMove(child))) continue
      const childPath = path + HEX_DIGITS[digit]
      if (this.bytesLeft <= 0) {
        this.stoppedAt = childPath
        break
      }
      const moved = isNode(child)
        ? this.visitNode(child, node.childDigest(digit), childPath, childPlace(place, digit))
        : this.visitPage(child, node.childDigest(digit))
      if (moved === undefined) continue
      changed |= 1 << digit
      children.push(moved)
    }

    // Counted last, so that every step gets beyond the path at which it resumes.
    const { branches } = node
    this.bytesLeft -= nodeBytes(branches)
    const isWhole = node.wholePosition < trieLog.cutoff
    if (changed === 0 && !isWhole) return undefined
    this.draft.freedTrieBytes += nodeBytes(branches)
    return { type: 'node', digest, base: ref, branches, changed, children, isWhole }
  }

  private visitPage(ref: Ref, digest: Digest): DraftSubtree | undefined {
    const { draft, version } = this
    const page = draft.copy(this.records.readPage(ref, false))
    const { memory, from, to } = page
    this.bytesLeft -= pageBytes(page)

    let isMoved = positionOf(ref) < version.trieLog.cutoff
    for (let at = from; at < to; at += ENTRY_BYTES) {
      if (valuePositionAt(memory, at) >= version.valueLog.cutoff) continue
      this.bytesLeft -= valueLengthAt(memory, at)
      draft.freedValueBytes += valueLengthAt(memory, at)
      draft.setValue(memory, at, this.values.read(memory, at))
      isMoved = true
    }
    if (!isMoved) return undefined
    draft.freedTrieBytes += pageBytes(page)
    return { type: 'page', digest, memory, from, to }
  }

  private mayMove(page: Ref): boolean {
    const { trieLog, valueLog } = this.version
    return valueLog.cutoff > valueLog.oldest || positionOf(page) < trieLog.cutoff
  }
}
