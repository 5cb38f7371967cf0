/**
 * Every version of a Merkle state, on every fork, in two append-only logs: `.trie` files for its nodes and pages, and
 * `.data` files for its values. The logs are synced before each batch of the state database, which records their ends:
 *
 *     m/logs   the version of the logs' format, and where each ends
 *
 * What a crash leaves past those ends is never read, so there is nothing to repair.
 */
import type { StateKey, Writes } from '@flexbft/app'
import { codec as c, encode, type StateChunk, type StateProof } from '@flexbft/core'
import type { BufferedDisk } from '../../disk/buffered-disk.js'
import type { Files } from '../../disk/disk.js'
import type { StoreOptions } from '../../options.js'
import { LOG_START, positionCodec } from '../log/record-log.js'
import { Segments } from '../log/segments.js'
import { chunkOf } from './chunks.js'
import { digitOf, keyDigest } from './digest.js'
import { compareAt, ENTRY_BYTES } from './entries.js'
import { childPlace, isNode, NO_REF, TOP_PLACE } from './node.js'
import { proveKey } from './proof.js'
import { saveDraft } from './save.js'
import { openTop } from './subtree.js'
import { sweep } from './sweep.js'
import { TrieRecords } from './trie-records.js'
import { TrieUpdate } from './update.js'
import { ValueRecords } from './value-records.js'
import type { TrieVersion } from './version.js'

export const LOG_ENDS_KEY = 'm/logs'

interface LogEnds {
  readonly version: 1
  readonly trie: number
  readonly values: number
}

const logEndsCodec = c.struct<LogEnds>({
  version: c.version("the state's logs", 1),
  trie: positionCodec,
  values: positionCodec,
})

/** A sweep goes on by this much even in a block that writes nothing. */
const SWEEP_BYTES_MIN = 4096
/** Beside the retained history, this much more garbage in a log is little, and saves most of the sweeping. */
const HISTORY_SHARE = 1 / 4

export class Trie {
  private readonly records: TrieRecords
  private readonly values: ValueRecords
  /** As in the last batch. */
  private ends: LogEnds | undefined

  constructor(
    private readonly disk: BufferedDisk,
    files: Files,
    private readonly options: StoreOptions,
  ) {
    const { trieCacheBytes, valueCacheBytes, reclaimBytes } = options
    const segments = (extension: string, end = LOG_START): Segments =>
      new Segments(files, extension, reclaimBytes / 4, end)

    this.ends = disk.load(LOG_ENDS_KEY, logEndsCodec)
    this.records = new TrieRecords(segments('trie', this.ends?.trie), trieCacheBytes)
    this.values = new ValueRecords(segments('data', this.ends?.values), valueCacheBytes)
    disk.writeFirst = () => this.writeLogs()
  }

  get unwrittenBytes(): number {
    return this.records.log.unwrittenBytes + this.values.log.unwrittenBytes
  }

  /** It may be interrupted at any point. */
  get({ top }: TrieVersion, key: StateKey): Uint8Array | undefined {
    const keyHash = keyDigest(key)
    let ref = top
    for (let depth = 0, place = TOP_PLACE; isNode(ref); depth++) {
      const digit = digitOf(keyHash, depth)
      ref = this.records.child(ref, place, digit)
      place = childPlace(place, digit)
    }
    if (ref === NO_REF) return undefined

    const { memory, from, to } = this.records.readPage(ref, true)
    for (let at = from; at < to; at += ENTRY_BYTES) {
      if (compareAt(memory, at, keyHash) === 0) return this.values.read(memory, at, true).value
    }
    return undefined
  }

  prove({ top }: TrieVersion, key: StateKey): StateProof {
    return proveKey(openTop(this.records, top), this.values, key)
  }

  chunk({ top }: TrieVersion, path: string): StateChunk | undefined {
    return chunkOf(openTop(this.records, top), this.values, path)
  }

  /** For at least one write. It changes nothing. */
  update({ top }: TrieVersion, writes: Writes): TrieUpdate {
    return new TrieUpdate(this.records, top, writes)
  }

  /** Stores an update of `base`. The new version can be read at once, and is durable with the next batch. */
  save(base: TrieVersion, { draft }: TrieUpdate): TrieVersion {
    return saveDraft(this.records, this.values, base, draft)
  }

  /** Goes on freeing the logs, in step with the garbage that a block has made. */
  sweep(version: TrieVersion, garbageBytes: number, historyBytes: number): TrieVersion {
    const garbageBytesMin = Math.max(this.options.reclaimBytes, HISTORY_SHARE * historyBytes)
    const limits = { stepBytes: SWEEP_BYTES_MIN + garbageBytes, garbageBytesMin }
    return sweep(this.records, this.values, version, limits)
  }

  /** The bytes ever appended that a version does not need. From one version to the next, it grows by the garbage made. */
  unusedBytes({ trieLog, valueLog }: TrieVersion): number {
    return this.records.log.end + this.values.log.end - trieLog.liveBytes - valueLog.liveBytes
  }

  /** Deletes the files that neither this version nor any that descends from it needs. */
  async release({ trieLog, valueLog }: TrieVersion): Promise<void> {
    await this.records.log.release(trieLog.oldest)
    await this.values.log.release(valueLog.oldest)
  }

  /** Checks every record that this version or a later one may need, and returns their count. */
  verify({ trieLog, valueLog }: TrieVersion): number {
    return this.records.log.verify(trieLog.oldest) + this.values.log.verify(valueLog.oldest)
  }

  private writeLogs(): Promise<void> | undefined {
    const [trie, values] = [this.records.log, this.values.log]
    if (this.ends?.trie === trie.end && this.ends.values === values.end) return undefined
    this.ends = { version: 1, trie: trie.end, values: values.end }
    this.disk.put(LOG_ENDS_KEY, encode(logEndsCodec, this.ends))

    // Both must have ended before a failure is reported, after which the folder may be opened again.
    return Promise.allSettled([trie.write(), values.write()]).then((results) => {
      for (const result of results) if (result.status === 'rejected') throw result.reason
    })
  }
}
