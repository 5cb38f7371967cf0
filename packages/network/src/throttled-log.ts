import { BoundedMap, type Log, TokenBucket } from '@flexbft/core'

const REPEAT_MS = 60_000
const LINE_CHARS_MAX = 300

/** Logs what strangers can cause: once a minute for a subject, and about once a second in all. */
export class ThrottledLog {
  private readonly loggedAtMs = new BoundedMap<string, number>(1024)
  private readonly lines = new TokenBucket(1, 30)

  constructor(private readonly log: Log) {}

  write(level: keyof Log, subject: string, fields: object, message: string): void {
    const nowMs = performance.now()
    if (nowMs - (this.loggedAtMs.get(subject) ?? -REPEAT_MS) < REPEAT_MS || !this.lines.take(nowMs)) return
    this.loggedAtMs.set(subject, nowMs)
    this.log[level](fields, message)
  }
}

/** One short line that cannot steer a terminal. Libraries' errors may quote what a peer sent. */
export function lineOf(cause: unknown): string {
  const text = cause instanceof Error ? cause.message : String(cause)
  return text.slice(0, LINE_CHARS_MAX).replace(/[\p{C}\p{Zl}\p{Zp}]+/gu, ' ')
}
