/**
 * Payloads that several threads check together, in memory that they share. A thread takes a payload, and marks it if it
 * passes. Nothing else is shared, so a payload without that mark, whatever the cause, has simply not been checked yet.
 * The memory is never used for another job, so a thread that is late cannot mark the wrong payload.
 *
 *     count (4) | is cancelled (4) | a state for each (4) | where each begins, and where the last ends (4) | payloads
 */
import { required } from '@flexbft/core'

const COUNT_AT = 0
const CANCELLED_AT = 1
const STATES_AT = 2

const WAITING = 0
const TAKEN = 1
const PASSED = 2

export class CheckJob {
  readonly count: number
  private readonly words: Int32Array

  constructor(readonly memory: SharedArrayBuffer) {
    this.words = new Int32Array(memory, 0, Math.floor(memory.byteLength / 4))
    this.count = this.wordAt(COUNT_AT)
  }

  static of(payloads: readonly Uint8Array[]): CheckJob {
    const offsetsAt = STATES_AT + payloads.length
    const wordCount = offsetsAt + payloads.length + 1
    const memory = new SharedArrayBuffer(payloads.reduce((sum, { length }) => sum + length, 4 * wordCount))
    const words = new Int32Array(memory, 0, wordCount)
    const bytes = new Uint8Array(memory)

    words[COUNT_AT] = payloads.length
    let offset = 4 * wordCount
    for (const [index, payload] of payloads.entries()) {
      words[offsetsAt + index] = offset
      bytes.set(payload, offset)
      offset += payload.length
    }
    words[wordCount - 1] = offset
    return new CheckJob(memory)
  }

  /** A copy, so that no app can reach the shared memory through it. */
  payload(index: number): Uint8Array {
    const at = STATES_AT + this.count + index
    const start = this.wordAt(at)
    return Buffer.from(new Uint8Array(this.memory, start, this.wordAt(at + 1) - start))
  }

  /** False if some thread has taken it already, or the job is cancelled. */
  take(index: number): boolean {
    return (
      Atomics.load(this.words, CANCELLED_AT) === 0 &&
      Atomics.compareExchange(this.words, STATES_AT + index, WAITING, TAKEN) === WAITING
    )
  }

  pass(index: number): void {
    Atomics.store(this.words, STATES_AT + index, PASSED)
  }

  hasPassed(index: number): boolean {
    return index < this.count && Atomics.load(this.words, STATES_AT + index) === PASSED
  }

  /** Checks that have begun go on, and can still pass. */
  cancel(): void {
    Atomics.store(this.words, CANCELLED_AT, 1)
  }

  private wordAt(at: number): number {
    return required(this.words[at], 'a word of the job')
  }
}
