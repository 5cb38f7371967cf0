import type { Timing } from './timing.js'

const GROWTH = 1.5
/** This many certificates in a row that a shorter timeout would have allowed earn that timeout. */
const CERTIFICATES_TO_SHRINK = 4
/** After two short views, a blame waits this share of the timeout, and twice as long after each further one. */
const FIRST_BACKOFF_SHARE = 1 / 16

/** Grows while views fail, up to the cap, and shrinks after progress. */
export class Timeout {
  ms: number
  private quickCertificates = 0
  private shortViews = 0

  constructor(private readonly timing: Timing) {
    this.ms = timing.timeoutMs
  }

  /** How long a view must have lasted before it is blamed. A fault that every leader shares would make views spin. */
  get backoffMs(): number {
    const grownMs = FIRST_BACKOFF_SHARE * this.timing.timeoutMs * 2 ** (this.shortViews - 2)
    return this.shortViews < 2 ? 0 : Math.min(grownMs, this.ms)
  }

  onViewEnded(lastedMs: number): void {
    this.shortViews = lastedMs < 2 * this.ms ? this.shortViews + 1 : 0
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
