import { type Entry, type KeyRange, keyAfter } from '../key-range.js'
import type { Disk } from './disk.js'

/** All of a range, so many records at a time. Nothing may write to the disk meanwhile. */
export async function* pagesOf(disk: Disk, range: KeyRange, records: number): AsyncGenerator<Entry[]> {
  for (let { from } = range; ; ) {
    const page = await disk.read({ from, to: range.to }, records)
    const last = page.at(-1)
    if (last === undefined) return
    yield page
    from = keyAfter(last[0])
  }
}
