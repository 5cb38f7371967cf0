const TIMER_MS_MAX = 2 ** 31 - 1
const CLOSED = new Error('the call has ended')

/**
 * The lifetime of some work: it ends with its parent, with a caller's signal, or at a deadline. It stands in for
 * `AbortSignal.any`, which on Node 20 keeps a trace of every signal ever derived from a long-lived one.
 */
export class Scope {
  private readonly controller = new AbortController()
  private readonly children = new Set<Scope>()
  private timer: ReturnType<typeof setTimeout> | undefined

  constructor(
    private readonly parent?: Scope,
    private readonly outer?: AbortSignal,
  ) {
    parent?.children.add(this)
    outer?.addEventListener('abort', this.onOuterAbort)
    if (outer?.aborted) this.abort(outer.reason)
    if (parent?.signal.aborted) this.abort(parent.signal.reason)
  }

  get signal(): AbortSignal {
    return this.controller.signal
  }

  /** Replaces any earlier deadline. */
  abortAfter(delayMs: number, reason: () => unknown): this {
    this.clearDeadline()
    if (delayMs <= TIMER_MS_MAX && !this.signal.aborted)
      this.timer = setTimeout(() => this.abort(reason()), delayMs)
    return this
  }

  clearDeadline(): void {
    clearTimeout(this.timer)
  }

  /** Only the first reason counts. */
  abort(reason: unknown = CLOSED): void {
    this.clearDeadline()
    this.parent?.children.delete(this)
    this.outer?.removeEventListener('abort', this.onOuterAbort)
    this.controller.abort(reason)
    for (const child of this.children) child.abort(reason)
  }

  /** Throws the reason if the scope ends first. */
  async sleep(delayMs: number): Promise<void> {
    const { signal } = new Scope(this).abortAfter(delayMs, () => CLOSED)
    if (!signal.aborted) await new Promise((resolve) => signal.addEventListener('abort', resolve))
    this.signal.throwIfAborted()
  }

  private readonly onOuterAbort = (): void => this.abort(this.outer?.reason)
}
