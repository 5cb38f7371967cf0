import { required } from '@flexbft/core'
import type { Entry, KeyRange } from '../key-range.js'
import { StorageError } from '../store.js'
import type { Batch, DiskName, Disks, StateDisk } from './disk.js'
import { MemoryFiles } from './memory-files.js'

/** A write ends when this resolves, and fails when it rejects. Until then it counts as unsynced. */
export type WriteGate = (sync: boolean, disk: DiskName) => Promise<void>

/** A disk for the simulator and for tests. */
export class MemoryDisk implements StateDisk {
  readonly files: MemoryFiles
  /** While set, writes fail with this cause and leave no trace. */
  failure: string | undefined
  /** For each unsynced batch, oldest first, the batch that undoes it. */
  private unsynced: Batch[] = []
  private crashed = false

  constructor(
    private readonly name: DiskName,
    private readonly gate?: WriteGate,
    readonly entries = new Map<string, Uint8Array>(),
    files?: Map<string, Uint8Array>,
  ) {
    this.files = new MemoryFiles(() => this.checkWritable(), files)
  }

  get unsyncedBatches(): number {
    return this.unsynced.length
  }

  get(key: string): Uint8Array | undefined {
    return this.entries.get(key)
  }

  range({ from, to }: KeyRange, limit: number): Entry[] {
    const keys = [...this.entries.keys()].filter((key) => key >= from && key < to).sort()
    return keys.slice(0, limit).map((key) => [key, required(this.entries.get(key), "a listed key's value")])
  }

  async read(range: KeyRange, limit: number): Promise<Entry[]> {
    return this.range(range, limit)
  }

  async write(batch: Batch, sync: boolean): Promise<void> {
    this.checkWritable()
    const undo = new Map<string, Uint8Array | null>()
    for (const key of batch.keys()) undo.set(key, this.entries.get(key) ?? null)
    this.unsynced.push(undo)
    apply(this.entries, batch)

    try {
      await this.gate?.(sync, this.name)
    } catch (error) {
      throw error instanceof StorageError ? error : this.writeError(String(error))
    }
    if (this.crashed) throw this.writeError('the machine crashed')
    if (sync) this.unsynced = []
  }

  reclaim(): void {}

  async wipe(): Promise<void> {
    this.checkWritable()
    this.entries.clear()
    this.files.contents.clear()
    this.unsynced = []
  }

  async close(): Promise<void> {}

  /** What is found after a crash that loses the last `lostBatches` unsynced ones. This disk takes no more writes. */
  crash(lostBatches: number, gate = this.gate): MemoryDisk {
    this.crashed = true
    const entries = new Map(this.entries)
    for (const undo of this.unsynced.toReversed().slice(0, lostBatches)) apply(entries, undo)
    return new MemoryDisk(this.name, gate, entries, new Map(this.files.contents))
  }

  private checkWritable(): void {
    const cause = this.crashed ? 'the machine crashed' : this.failure
    if (cause !== undefined) throw this.writeError(cause)
  }

  private writeError(cause: string): StorageError {
    return new StorageError('io', `cannot write the ${this.name} database: ${cause}; mend the disk`)
  }
}

export class MemoryDisks implements Disks {
  constructor(
    gate?: WriteGate,
    readonly chain = new MemoryDisk('chain', gate),
    readonly state = new MemoryDisk('state', gate),
  ) {}

  /** Makes writes fail with this cause or, without one, succeed again. */
  failWrites(cause: string | undefined): void {
    this.chain.failure = cause
    this.state.failure = cause
  }

  /**
   * Returns the disks to restart on. `lose` says how many of a database's unsynced batches are lost: by
   * default all. A store on the old disks can still read, but its writes fail.
   */
  crash(
    lose: (unsyncedBatches: number, disk: DiskName) => number = (count) => count,
    gate?: WriteGate,
  ): MemoryDisks {
    const after = (name: DiskName): MemoryDisk =>
      this[name].crash(lose(this[name].unsyncedBatches, name), gate)
    return new MemoryDisks(undefined, after('chain'), after('state'))
  }
}

function apply(entries: Map<string, Uint8Array>, batch: Batch): void {
  for (const [key, value] of batch) {
    if (value === null) entries.delete(key)
    else entries.set(key, value)
  }
}
