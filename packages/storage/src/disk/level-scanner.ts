import { createRequire } from 'node:module'
import { MessageChannel, type MessagePort, receiveMessageOnPort, Worker } from 'node:worker_threads'
import { required } from '@flexbft/core'
import type { Entry, KeyRange } from '../key-range.js'

interface Answer {
  readonly id: number
  readonly entries: Entry[]
  readonly error?: string
}

const ANSWER_TIMEOUT_MS = 60_000
/** Where the signal holds the ids of the newest answer and the newest question. */
const ANSWERED = 0
const ASKED = 1

/** A string, so that it needs no file of its own in a bundle. It runs as a script and as a module. */
const WORKER_SOURCE = `
const { workerData } = process.getBuiltinModule('node:worker_threads')
const { library, location, port, signal } = workerData
let db

async function answer(request) {
  if (request === 'close') return db?.close()
  const { ClassicLevel } = process.getBuiltinModule('node:module').createRequire(library)(library)
  db ??= new ClassicLevel(location, { multithreading: true, createIfMissing: false, valueEncoding: 'view' })
  await db.open()
  return db.iterator(request).all()
}

let queue = Promise.resolve()
port.on('message', ({ id, request }) => {
  queue = queue.then(async () => {
    if (id !== Atomics.load(signal, ${ASKED})) return
    port.postMessage(await answer(request).then((entries) => ({ id, entries }), (error) => ({ id, error: error.message })))
    Atomics.store(signal, ${ANSWERED}, id)
    Atomics.notify(signal, ${ANSWERED})
  })
})
`

/**
 * Reads ranges synchronously, which classic-level cannot: a thread shares the database and this one waits. A wait can
 * be interrupted, so questions are numbered, and one that nobody waits for any more is skipped.
 */
export class LevelScanner {
  private readonly signal = new Int32Array(new SharedArrayBuffer(8))
  private readonly port: MessagePort
  private readonly worker: Worker
  private stuck = false

  constructor(location: string) {
    const { port1, port2 } = new MessageChannel()
    const library = createRequire(import.meta.url).resolve('classic-level')
    this.port = port1
    this.worker = new Worker(WORKER_SOURCE, {
      eval: true,
      execArgv: [],
      workerData: { library, location, port: port2, signal: this.signal },
      transferList: [port2],
      resourceLimits: { maxYoungGenerationSizeMb: 4 },
    })
    this.worker.on('error', () => {
      this.stuck = true
    })
    this.worker.unref()
  }

  range({ from, to }: KeyRange, limit: number): Entry[] {
    return this.ask({ gte: from, lt: to, limit })
  }

  async close(): Promise<void> {
    try {
      if (!this.stuck) this.ask('close')
    } finally {
      this.port.close()
      await this.worker.terminate()
    }
  }

  private ask(request: object | 'close'): Entry[] {
    const id = (Atomics.add(this.signal, ASKED, 1) + 1) | 0
    if (!this.stuck) this.port.postMessage({ id, request })
    for (
      let answered = Atomics.load(this.signal, ANSWERED);
      !this.stuck && answered !== id;
      answered = Atomics.load(this.signal, ANSWERED)
    )
      this.stuck = Atomics.wait(this.signal, ANSWERED, answered, ANSWER_TIMEOUT_MS) === 'timed-out'
    if (this.stuck) throw new Error('the thread that reads ranges does not answer')

    for (;;) {
      const answer: Answer = required(receiveMessageOnPort(this.port), "the range thread's answer").message
      if (answer.id !== id) continue
      if (answer.error !== undefined) throw new Error(answer.error)
      return answer.entries
    }
  }
}
