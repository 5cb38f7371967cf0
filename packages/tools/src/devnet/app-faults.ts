/** Reads an app's faults from the logs of a devnet's nodes. */
import { open } from 'node:fs/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import { BoundedMap } from '@flexbft/core'
import type { NodeProcess } from './node-process.js'

const POLL_MS = 250
const READ_BYTES = 64 * 1024
/** Every node runs the same app on the same input, so most faults come once from each. */
const REPEAT_MS = 10_000
const REMEMBERED_MAX = 256

const VALUE = String.raw`"(?:[^"\\]|\\.)*"|[^\s"]+`
/** The time, the level, the message, and then nothing but fields. */
const TEXT_LINE = new RegExp(
  String.raw`^\S+ \S+ \w+ +(.*) appFault=\w+(?: at=(${VALUE}))?(?: \w+=(?:${VALUE}))*$`,
)

export interface LoggedFault {
  /** The first node to log it. */
  readonly node: string
  readonly message: string
  /** The places in the app's own files, innermost first. */
  readonly frames: readonly string[]
}

export class AppFaultWatcher {
  private readonly reportedAtMs = new BoundedMap<string, number>(REMEMBERED_MAX)

  constructor(private readonly onFault: (fault: LoggedFault) => void) {}

  /** Resolves once the node has ended and all its lines are read. */
  async watch(node: NodeProcess): Promise<void> {
    for await (const line of linesOf(node)) {
      const fault = line.includes('appFault') ? faultIn(line) : undefined
      if (fault === undefined) continue

      const key = `${fault.message} ${fault.at}`
      const nowMs = performance.now()
      if (nowMs - (this.reportedAtMs.get(key) ?? -REPEAT_MS) < REPEAT_MS) continue
      this.reportedAtMs.set(key, nowMs)
      this.onFault({ node: node.name, message: fault.message, frames: fault.at?.split(' < ') ?? [] })
    }
  }
}

async function* linesOf({ logPath, logOffset, ended }: NodeProcess): AsyncGenerator<string> {
  let hasEnded = false
  void ended.then(() => {
    hasEnded = true
  })

  const file = await open(logPath)
  const buffer = Buffer.alloc(READ_BYTES)
  const decoder = new TextDecoder()
  try {
    for (let position = logOffset, unfinished = ''; ; ) {
      const isLast = hasEnded
      const { bytesRead } = await file.read(buffer, 0, READ_BYTES, position)
      if (bytesRead === 0 && isLast) return
      if (bytesRead === 0) await sleep(POLL_MS)
      position += bytesRead

      const lines = (unfinished + decoder.decode(buffer.subarray(0, bytesRead), { stream: true })).split('\n')
      unfinished = lines.pop()?.slice(0, READ_BYTES) ?? ''
      yield* lines
    }
  } finally {
    await file.close()
  }
}

/** The log is in either format, and also holds whatever the app prints. */
function faultIn(line: string): { message: string; at: string | undefined } | undefined {
  try {
    if (line.startsWith('{')) {
      const { appFault, msg, at }: Record<string, unknown> = JSON.parse(line)
      if (appFault === undefined || typeof msg !== 'string') return undefined
      return { message: msg, at: typeof at === 'string' ? at : undefined }
    }
    const [, message, at] = TEXT_LINE.exec(line) ?? []
    return message === undefined ? undefined : { message, at: at?.startsWith('"') ? JSON.parse(at) : at }
  } catch {
    return undefined
  }
}
