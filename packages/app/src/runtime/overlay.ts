import { required } from '@flexbft/core'
import { writeChecksum } from './effect-checksum.js'
import { countBelow } from './state-key.js'
import type { StateKey, StateView } from './state-view.js'

export type Entry = [key: StateKey, value: Uint8Array]
export type ParentState = Pick<StateView, 'get' | 'scan'>

const FIRST_PAGE_ENTRIES = 16
const PAGE_ENTRIES_MAX = 1024

/** Writes on top of a parent's state, with an undo log to take the latest ones back. */
export class Overlay {
  readonly writes = new Map<StateKey, Uint8Array | null>()
  private readonly undoKeys: StateKey[] = []
  private readonly undoValues: (Uint8Array | null | undefined)[] = []
  /** The keys of `writes` in order, kept only once an app has scanned. */
  private sortedKeys: StateKey[] | undefined
  private storeFailure: { readonly error: unknown } | undefined

  constructor(private readonly parent: ParentState) {}

  /** How many writes the undo log holds. It names a point to go back to. */
  get writeCount(): number {
    return this.undoKeys.length
  }

  get(key: StateKey): Uint8Array | undefined {
    const written = this.writes.get(key)
    if (written !== undefined) return written ?? undefined
    try {
      return this.parent.get(key)
    } catch (error) {
      throw this.noteFailure(error)
    }
  }

  write(key: StateKey, value: Uint8Array | null): void {
    const previous = this.writes.get(key)
    if (previous === undefined) this.sortedKeys?.splice(countBelow(this.sortedKeys, key), 0, key)
    this.undoValues.push(previous)
    this.undoKeys.push(key)
    this.writes.set(key, value)
  }

  undoTo(writeCount: number): void {
    while (this.undoKeys.length > writeCount) {
      const key = required(this.undoKeys.at(-1), 'the write to undo')
      const previous = this.undoValues.at(-1)
      if (previous === undefined) {
        this.writes.delete(key)
        this.sortedKeys?.splice(countBelow(this.sortedKeys, key), 1)
      } else {
        this.writes.set(key, previous)
      }
      this.undoKeys.pop()
      this.undoValues.pop()
    }
  }

  /** After an interruption. Writing and undoing go in such an order that this and `undoTo` mend any half-done step. */
  recover(): void {
    this.undoValues.length = this.undoKeys.length
    this.sortedKeys = undefined
    this.storeFailure = undefined
  }

  /** The sum of the checksums of the net writes since `writeCount`. */
  checksumSince(writeCount: number): number {
    if (this.writeCount === writeCount + 1) {
      return this.checksumOf(required(this.undoKeys[writeCount], 'the last write'))
    }

    let sum = 0
    for (const key of new Set(this.undoKeys.slice(writeCount))) sum = (sum + this.checksumOf(key)) | 0
    return sum
  }

  /** Each step gives the least key above the last, so it cannot show which writes have reached the parent. */
  *scan(prefix: StateKey, after: StateKey | undefined): Generator<Entry, void> {
    const stored = this.scanParent(prefix, after)
    let nextStored = stored.next().value
    // No key lies between a key and that key followed by a zero byte.
    let from = after === undefined || after < prefix ? prefix : `${after}\0`

    for (;;) {
      this.sortedKeys ??= [...this.writes.keys()].sort()
      const written = this.sortedKeys[countBelow(this.sortedKeys, from)]
      while (nextStored !== undefined && nextStored[0] < from) nextStored = stored.next().value

      if (written?.startsWith(prefix) && (nextStored === undefined || written <= nextStored[0])) {
        from = `${written}\0`
        const value = this.writes.get(written)
        if (value) yield [written, value]
      } else if (nextStored !== undefined) {
        from = `${nextStored[0]}\0`
        yield nextStored
      } else {
        return
      }
    }
  }

  /** Throws what the store threw, whatever the app did with that error. */
  rethrowStoreFailure(): void {
    if (this.storeFailure !== undefined) throw this.storeFailure.error
  }

  private *scanParent(prefix: StateKey, start: StateKey | undefined): Generator<Entry, undefined> {
    let after = start !== undefined && start >= prefix ? start : undefined
    for (let limit = FIRST_PAGE_ENTRIES; ; limit = Math.min(limit * 4, PAGE_ENTRIES_MAX)) {
      let page: Entry[]
      try {
        page = this.parent.scan(prefix, after, limit)
      } catch (error) {
        throw this.noteFailure(error)
      }
      yield* page
      if (page.length < limit) return undefined
      after = page.at(-1)?.[0]
    }
  }

  private checksumOf(key: StateKey): number {
    return writeChecksum(key, this.writes.get(key) ?? null)
  }

  private noteFailure(error: unknown): unknown {
    // An app that recurses without end often runs out of stack inside the store, which is not to blame.
    const isOverflow = error instanceof RangeError && error.message === 'Maximum call stack size exceeded'
    if (!isOverflow) this.storeFailure ??= { error }
    return error
  }
}
