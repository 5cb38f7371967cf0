/**
 * Reads a Merkle state of data format 1. That kept values and undo records as a running-hash state still does, and
 * beside them the trie's nodes, which are not read: the trie is built again from the values.
 */
import type { StateKey, Writes } from '@flexbft/app'
import { codec as c, type Hash, type Height, UINT_MAX } from '@flexbft/core'
import type { BufferedDisk } from '../disk/buffered-disk.js'
import { pagesOf } from '../disk/pages.js'
import { type Entry, prefixRange } from '../key-range.js'
import type { DatedBlock } from '../state/engine.js'
import { versionKey } from '../state/history/history.js'
import { undoRecordCodec, undoRecordKey } from '../state/layout/running-hash-layout.js'
import { NEWEST_PREFIX, VersionedValues } from '../state/layout/versioned-values.js'

const PAGE_RECORDS = 256
/** The transaction index, and the blocks of a snapshot that is coming in. */
const UNCHANGED_PREFIXES = ['i', 'm/txs', 't', 'z']

interface StoredVersion {
  readonly hash: Hash
  readonly timeMs: number
  readonly root: Hash
  readonly topNode: Height | null
  readonly topLeaf: Uint8Array | null
  /** 0 when the block has no undo record. */
  readonly historyBytes: number
}

export interface OldVersion extends DatedBlock, StoredVersion {}

const versionCodec = c.struct<StoredVersion>({
  hash: c.hash,
  timeMs: c.uint,
  root: c.hash,
  topNode: c.nullable(c.uint),
  topLeaf: c.nullable(c.bytes(UINT_MAX)),
  historyBytes: c.uint,
})

export class Format1State {
  private readonly values: VersionedValues

  constructor(readonly disk: BufferedDisk) {
    this.values = new VersionedValues(disk, 0)
  }

  version(height: Height): OldVersion {
    return { height, ...this.disk.loadRequired(versionKey(height), versionCodec) }
  }

  /** The records that the present format has too, a few at a time. */
  async *unchangedRecords(): AsyncGenerator<Entry[]> {
    for (const prefix of UNCHANGED_PREFIXES) yield* pagesOf(this.disk.disk, prefixRange(prefix), PAGE_RECORDS)
  }

  /** The whole state at a height, a few entries at a time. */
  async *entriesAt(height: Height): AsyncGenerator<Entry[]> {
    for await (const page of pagesOf(this.disk.disk, prefixRange(NEWEST_PREFIX), PAGE_RECORDS)) {
      yield page.flatMap(([diskKey, newest]): Entry[] => {
        const key = diskKey.slice(NEWEST_PREFIX.length)
        const value = this.values.walkBack(key, newest, height)
        return value === undefined ? [] : [[key, value]]
      })
    }
  }

  /** For a version above the floor. */
  writesOf({ height, historyBytes }: OldVersion): Writes {
    const keys: readonly StateKey[] =
      historyBytes === 0 ? [] : this.disk.loadRequired(undoRecordKey(height), undoRecordCodec).keys
    return new Map(keys.map((key) => [key, this.values.writtenAt(key, height) ?? null]))
  }
}
