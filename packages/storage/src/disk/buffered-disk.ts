import { type Codec, DecodeError, decode } from '@flexbft/core'
import { type Entry, type KeyRange, readThrough, type SortedChanges } from '../key-range.js'
import { StorageError } from '../store.js'
import { corruption, showKey } from './corruption.js'
import type { Disk, DiskName } from './disk.js'

interface Pending {
  readonly values: Map<string, Uint8Array | null>
  sorted: SortedChanges | undefined
  sync: boolean
}

function nothingPending(): Pending {
  return { values: new Map(), sorted: undefined, sync: false }
}

/** A disk whose changes are visible at once and are written in order, one batch at a time. */
export class BufferedDisk {
  /** Called as a batch closes, to which it may add. If it returns a promise, the batch is written after that. */
  writeFirst: (() => Promise<void> | undefined) | undefined
  private open = nothingPending()
  private writing: Pending | undefined
  /** The write under way, and the one that will take `open` when that ends. */
  private current: Promise<void> | undefined
  private next: Promise<void> | undefined
  private unsynced = false
  private failure: Error | undefined

  constructor(
    readonly name: DiskName,
    readonly disk: Disk,
    /** Called as a batch closes, which may be long after its `flush`, to add what has been kept elsewhere. */
    private readonly completeBatch: () => void = () => {},
  ) {}

  get failed(): boolean {
    return this.failure !== undefined
  }

  get(key: string): Uint8Array | undefined {
    let value = this.open.values.get(key)
    if (value === undefined) value = this.writing?.values.get(key)
    return value === undefined ? this.disk.get(key) : (value ?? undefined)
  }

  /** For a record that another one refers to. */
  require(key: string): Uint8Array {
    const value = this.get(key)
    if (value === undefined) throw corruption(this.name, `the record ${showKey(key)} is missing`)
    return value
  }

  load<T>(key: string, codec: Codec<T>): T | undefined {
    const value = this.get(key)
    return value === undefined ? undefined : this.decode(key, codec, value)
  }

  loadRequired<T>(key: string, codec: Codec<T>): T {
    return this.decode(key, codec, this.require(key))
  }

  range(range: KeyRange, limit: number): Entry[] {
    const changes = [this.open, this.writing].flatMap((pending) => {
      if (pending === undefined) return []
      pending.sorted ??= { keys: [...pending.values.keys()].sort(), values: pending.values }
      return [pending.sorted]
    })
    return readThrough(changes, (part, count) => this.disk.range(part, count), range, limit)
  }

  put(key: string, value: Uint8Array | null): void {
    this.open.values.set(key, value)
    this.open.sorted = undefined
  }

  delete(key: string): void {
    this.put(key, null)
  }

  /** Writes every change so far. Calls made during a write share the next batch. */
  flush(sync: boolean): Promise<void> {
    if (this.failure !== undefined) return Promise.reject(this.failure)
    this.open.sync ||= sync
    if (this.next !== undefined) return this.next
    if (this.current === undefined) return this.start()

    this.next = this.current.then(() => {
      this.next = undefined
      return this.start()
    })
    return this.next
  }

  /** Makes every later write fail. */
  fail(error: Error): void {
    this.failure ??= error
  }

  /** The caller has no write under way. */
  async wipe(): Promise<void> {
    if (this.failure !== undefined) throw this.failure
    this.open = nothingPending()
    await this.disk.wipe()
  }

  async close(): Promise<void> {
    this.fail(new StorageError('io', 'the store is closed; open it again'))
    await Promise.allSettled([this.current, this.next])
    await this.disk.close()
  }

  private start(): Promise<void> {
    if (this.failure !== undefined) return Promise.reject(this.failure)
    this.completeBatch()
    const first = this.writeFirst?.()
    const batch = this.open
    if (first === undefined && batch.values.size === 0 && !(batch.sync && this.unsynced)) {
      batch.sync = false
      return Promise.resolve()
    }

    this.open = nothingPending()
    this.writing = batch
    const write = (): Promise<void> => this.disk.write(batch.values, batch.sync)
    this.current = (first === undefined ? write() : first.then(write)).then(
      () => {
        this.unsynced = !batch.sync
        this.writing = undefined
        this.current = undefined
      },
      (error: Error) => {
        this.fail(error)
        throw error
      },
    )
    return this.current
  }

  private decode<T>(key: string, codec: Codec<T>, value: Uint8Array): T {
    try {
      return decode(codec, value)
    } catch (error) {
      if (!(error instanceof DecodeError)) throw error
      throw corruption(this.name, `the record ${showKey(key)} cannot be read (${error.message})`, error)
    }
  }
}
