import type { App } from '../app.js'

const zeroCopyApps = new WeakSet<App>()

/**
 * Vouches that a built-in app neither changes nor keeps a payload, nor reads its buffer beyond it. Other apps
 * get a copy for each call, which is the largest single cost of executing a small transaction.
 */
export function zeroCopy(app: App): App {
  zeroCopyApps.add(app)
  return Object.freeze(app)
}

export function isZeroCopy(app: App): boolean {
  return zeroCopyApps.has(app)
}
