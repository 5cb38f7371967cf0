/** The progress of `db replay` and `db rebuild`, and the report of a replay. */
import type { Replay, ReplayObserver } from '@flexbft/node'
import { inert } from '@flexbft/node/text'
import { exitSoon, stopController } from '../signals.js'

const TERMINAL_INTERVAL_MS = 200
const LOG_INTERVAL_MS = 5000

/** Shows progress and the app's faults on standard error: in place on a terminal, and now and then otherwise. */
export async function withProgress<T>(run: (observer: ReplayObserver) => Promise<T>): Promise<T> {
  const { stderr } = process
  const clear = stderr.isTTY ? '\r\x1b[K' : ''
  let dueMs = 0

  const onProgress = (height: number, headHeight: number): void => {
    if (performance.now() < dueMs) return
    dueMs = performance.now() + (stderr.isTTY ? TERMINAL_INTERVAL_MS : LOG_INTERVAL_MS)
    stderr.write(`${clear}Executing block ${height} of ${headHeight}${stderr.isTTY ? '' : '\n'}`)
  }
  const say = ({ at }: { at?: string }, message: string): void => {
    stderr.write(`${clear}${inert(at === undefined ? message : `${message}, at ${at}`)}\n`)
  }

  try {
    const log = { debug: () => {}, info: say, warn: say, error: say }
    return await run({ log, onProgress, signal: stopController().signal })
  } finally {
    stderr.write(clear)
    exitSoon()
  }
}

export function replayLines({ start, from, head, blocks, txs, difference }: Replay): string[] {
  const lines: string[] = []
  if (start === 'stored-state') {
    lines.push(
      `This home has pruned, or began with a snapshot, so the replay starts from its stored state after block ${from - 1}.`,
      `The app's init and blocks 1 to ${from - 1} are not checked; replay an archive node's home for those.`,
    )
  }
  if (blocks > 0) {
    const count = `${txs} ${txs === 1 ? 'transaction' : 'transactions'}`
    lines.push(`Blocks ${from} to ${from + blocks - 1} of ${head}, with ${count}, execute as recorded.`)
  }
  if (difference === null)
    return [...lines, head === 0 ? 'There are no blocks to replay yet.' : 'No difference was found.']

  const { message, hash, tx } = difference
  lines.push(`${message.charAt(0).toUpperCase()}${message.slice(1)}.`, `  block    ${hash}`)
  return tx === null ? lines : [...lines, `  payload  ${tx.payload}`]
}
