import type { Log } from '@flexbft/core'
import { formatDuration, type Height } from '@flexbft/core'

const REPORT_INTERVAL_MS = 3000
/** A shorter catch-up is an everyday matter and goes unreported. */
const BEHIND_MIN = 32

/** Tells the operator how a long catch-up is going. */
export class SyncProgress {
  private last: { readonly height: Height; readonly behind: number; readonly atMs: number } | undefined

  constructor(private readonly log: Log) {}

  report(height: Height, target: Height, nowMs: number, isPruned: boolean): void {
    const { last, log } = this
    const behind = target - height
    if (last === undefined ? behind < BEHIND_MIN && !isPruned : nowMs - last.atMs < REPORT_INTERVAL_MS) return
    this.last = { height, behind, atMs: nowMs }

    if (isPruned) {
      log.warn(
        { height, target },
        `no peer gives a block ${height + 1} that follows this node's; sync from a snapshot or an archive node`,
      )
    } else if (last === undefined) {
      log.info({ height, target }, 'syncing blocks')
    } else {
      const seconds = (nowMs - last.atMs) / 1000
      const gainPerSecond = (last.behind - behind) / seconds
      const remaining =
        gainPerSecond > 0 ? formatDuration(Math.ceil(behind / gainPerSecond) * 1000) : 'unknown'
      log.info(
        { height, target, blocksPerSecond: Math.round((height - last.height) / seconds), remaining },
        'syncing blocks',
      )
    }
  }

  finish(height: Height): void {
    if (this.last !== undefined) this.log.info({ height }, 'caught up')
    this.last = undefined
  }
}
