/** The state's values in their log. A record is the key's length in two bytes, the key and the value. */
import type { StateKey } from '@flexbft/app'
import { Memory } from '../log/memory.js'
import { BODY_AT, FRAME_BYTES, RecordLog } from '../log/record-log.js'
import type { Segments } from '../log/segments.js'
import { valueLengthAt, valuePositionAt } from './entries.js'

const KEY_AT = BODY_AT + 2
/** What a record takes beyond its key and value. */
export const VALUE_OVERHEAD_BYTES = FRAME_BYTES + 2

export interface KeyValue {
  readonly key: StateKey
  readonly value: Uint8Array
}

const smallRecord = new Memory(16 * 1024)
const memoryFor = (length: number): Memory =>
  length <= smallRecord.length ? smallRecord : new Memory(length)

export function valueBytes({ key, value }: KeyValue): number {
  return VALUE_OVERHEAD_BYTES + key.length + value.length
}

export class ValueRecords {
  readonly log: RecordLog

  constructor(segments: Segments, cacheBytes: number) {
    this.log = new RecordLog(segments, () => cacheBytes)
  }

  /** Returns the record's position. */
  append(pair: KeyValue): number {
    const { key, value } = pair
    const length = valueBytes(pair)
    const record = memoryFor(length)
    record.bytes.writeUInt16LE(key.length, BODY_AT)
    record.setText(KEY_AT, key)
    record.bytes.set(value, KEY_AT + key.length)
    return this.log.append(record, length, true)
  }

  /** What the entry at `at` points to. The value is a plain `Uint8Array` of its own. */
  read(entries: Memory, at: number, isWorthCaching = false): KeyValue {
    const length = valueLengthAt(entries, at)
    const record = memoryFor(length)
    this.log.read(valuePositionAt(entries, at), record, length, isWorthCaching)
    const keyLength = record.view.getUint16(BODY_AT, true)
    const value = record.part(KEY_AT + keyLength, length - VALUE_OVERHEAD_BYTES - keyLength).slice()
    return { key: record.text(KEY_AT, keyLength), value }
  }
}
