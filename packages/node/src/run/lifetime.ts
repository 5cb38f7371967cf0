/** The parts of a node that are running, and their one orderly end. */
export class Lifetime {
  /** Rejects with the first error: the one that ended the node, or else one from stopping a part. */
  readonly ended: Promise<void>
  private readonly stops: (() => unknown)[] = []
  private readonly errors: unknown[] = []
  private requestEnd: () => void = () => {}

  constructor() {
    this.ended = new Promise<void>((resolve) => {
      this.requestEnd = resolve
    }).then(() => this.stopAll())
  }

  /** Parts stop in the reverse of this order, each even if another fails to. */
  add(stop: () => unknown): void {
    this.stops.unshift(stop)
  }

  fail(error: unknown): void {
    this.errors.push(error)
    this.requestEnd()
  }

  end(): Promise<void> {
    this.requestEnd()
    return this.ended.catch(() => {})
  }

  private async stopAll(): Promise<void> {
    for (const stop of this.stops) {
      try {
        await stop()
      } catch (error) {
        this.errors.push(error)
      }
    }
    if (this.errors.length > 0) throw this.errors[0]
  }
}
