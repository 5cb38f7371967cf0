import type { Timing } from './timing.js'

const GROWTH = 1.5
/** This many certificates in a row that a shorter timeout would have allowed earn that timeout. */
const CERTIFICATES_TO_SHRINK = 4

/** Grows while views fail, up to the cap, and shrinks after progress. */
export class Timeout {
  ms: number
  private quickCertificates = 0

  constructor(private readonly timing: Timing) {
    this.ms = timing.timeoutMs
  }

  onFailedView(): void {
    this.ms = Math.min(this.ms * GROWTH, this.timing.timeoutCapMs)
    this.quickCertificates = 0
  }

  onCertificate(waitedMs: number): void {
    const shorterMs = Math.max(this.ms / GROWTH, this.timing.timeoutMs)
    this.quickCertificates = waitedMs < shorterMs ? this.quickCertificates + 1 : 0
    if (this.quickCertificates < CERTIFICATES_TO_SHRINK) return
    this.ms = shorterMs
    this.quickCertificates = 0
  }
}
