import { createRequire } from 'node:module'
import { MessageChannel, type MessagePort, receiveMessageOnPort, Worker } from 'node:worker_threads'
import { required } from '@flexbft/core'
import type { Entry, KeyRange } from '../key-range.js'

interface Answer {
  readonly entries: Entry[]
  readonly error?: string
}

const ANSWER_TIMEOUT_MS = 60_000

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

port.on('message', async (request) => {
  port.postMessage(await answer(request).then((entries) => ({ entries }), (error) => ({ error: error.message })))
  Atomics.store(signal, 0, 1)
  Atomics.notify(signal, 0)
})
`

/** Reads ranges synchronously, which classic-level cannot: a thread shares the database and this one waits. */
export class LevelScanner {
  private readonly signal = new Int32Array(new SharedArrayBuffer(4))
  private readonly port: MessagePort
  private readonly worker: Worker
  /** After a timeout, the next answer would be to the wrong question. */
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
    if (!this.stuck) {
      Atomics.store(this.signal, 0, 0)
      this.port.postMessage(request)
      // A late notification of the previous answer can end a wait early.
      while (!this.stuck && Atomics.load(this.signal, 0) === 0) {
        this.stuck = Atomics.wait(this.signal, 0, 0, ANSWER_TIMEOUT_MS) === 'timed-out'
      }
    }
    if (this.stuck) throw new Error('the thread that reads ranges does not answer')

    const answer: Answer = required(receiveMessageOnPort(this.port), "the range thread's answer").message
    if (answer.error !== undefined) throw new Error(answer.error)
    return answer.entries
  }
}
