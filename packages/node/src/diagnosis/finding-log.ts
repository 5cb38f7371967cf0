import type { Log } from '@flexbft/core'
import type { Code, Finding } from './finding.js'

/** What passes sooner, as it does at every start and view change, is not worth a line. */
const SETTLE_MS = 2000
const REPEAT_MS = 60_000

/** Logs each finding when it has lasted, once a minute while it lasts, and when it ends. */
export class FindingLog {
  private readonly open = new Map<Code, { dueAtMs: number; isLogged: boolean }>()

  constructor(private readonly log: Log) {}

  update(findings: readonly Finding[], nowMs: number): void {
    const codes = new Set(findings.map(({ code }) => code))
    for (const [code, { isLogged }] of this.open) {
      if (codes.has(code)) continue
      this.open.delete(code)
      if (isLogged) this.log.info({ resolved: code }, `resolved: ${code}`)
    }

    for (const code of codes) {
      const entry = this.open.get(code) ?? { dueAtMs: nowMs + SETTLE_MS, isLogged: false }
      this.open.set(code, entry)
      if (nowMs < entry.dueAtMs) continue
      entry.dueAtMs = nowMs + REPEAT_MS
      entry.isLogged = true
      for (const { severity, message, remedy } of findings.filter((finding) => finding.code === code))
        this.log[severity === 'problem' ? 'warn' : 'info']({ problem: code, remedy }, message)
    }
  }
}
