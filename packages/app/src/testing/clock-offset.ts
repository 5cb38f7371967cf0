/**
 * Runs synchronous code as if on a machine whose clock is off. A replay in the same millisecond would
 * otherwise hide an app that reads `Date`.
 */
export function withClockOffset(offsetMs: number, run: () => void): void {
  const RealDate = Date
  const now = (): number => RealDate.now() + offsetMs
  globalThis.Date = new Proxy(RealDate, {
    apply: () => new RealDate(now()).toString(),
    construct: (target, args, newTarget) =>
      Reflect.construct(target, args.length > 0 ? args : [now()], newTarget),
    get: (target, key) => (key === 'now' ? now : Reflect.get(target, key)),
  })
  try {
    run()
  } finally {
    globalThis.Date = RealDate
  }
}
