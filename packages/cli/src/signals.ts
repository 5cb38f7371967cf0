import { setMaxListeners } from 'node:events'

/** How long a command may take to stop once asked, and how long its last output may wait for a reader. */
const STOP_MS_MAX = 15_000
/** How long the last lines may wait for a reader that has stalled. */
const FLUSH_MS_MAX = 1000

/**
 * Aborts on Ctrl-C, SIGTERM or a closed terminal. Repeats are harmless: npm passes on a signal that the
 * terminal has sent to the whole process group already.
 */
export function stopController(): AbortController {
  const controller = new AbortController()
  // Every request to every node of a devnet listens to it.
  setMaxListeners(0, controller.signal)
  for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(name, () => controller.abort())

  controller.signal.addEventListener('abort', () => {
    setTimeout(() => {
      process.stderr.write(`flexbft: not stopped after ${STOP_MS_MAX / 1000}s; exiting now\n`)
      process.exit(1)
    }, STOP_MS_MAX).unref()
  })
  return controller
}

/** For a command that has run an app, whose timers would keep the process alive. */
export function exitSoon(): void {
  setTimeout(() => process.exit(), FLUSH_MS_MAX).unref()
}
