import { formatNumber, type LoadStats, type Progress } from '@flexbft/tools/bench'

const TERMINAL_INTERVAL_MS = 1000
const LOG_INTERVAL_MS = 10_000

/** Says on standard error how the run is going: in place on a terminal, and now and then otherwise. */
export class StderrProgress implements Progress {
  private timer: NodeJS.Timeout | undefined

  say(text: string): void {
    process.stderr.write(process.stderr.isTTY ? `\r\x1b[K${text}` : `${text}\n`)
  }

  follow(phase: string, stats: LoadStats): void {
    const startMs = performance.now()
    let last = { atMs: startMs, committed: stats.committedEver }
    clearInterval(this.timer)
    this.say(phase)

    const show = (): void => {
      const now = { atMs: performance.now(), committed: stats.committedEver }
      const perSecond = (1000 * (now.committed - last.committed)) / (now.atMs - last.atMs)
      last = now
      this.say(
        `${phase}: ${Math.round((now.atMs - startMs) / 1000)}s, ${formatNumber(perSecond)} tx/s committed, ${formatNumber(stats.outstanding)} waiting`,
      )
    }
    this.timer = setInterval(show, process.stderr.isTTY ? TERMINAL_INTERVAL_MS : LOG_INTERVAL_MS)
  }

  end(): void {
    clearInterval(this.timer)
    if (process.stderr.isTTY) this.say('')
  }
}
