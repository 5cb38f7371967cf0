import type { App } from '../app.js'

const borrowers = new WeakSet<App>()

/**
 * Vouches that a built-in app neither changes nor keeps a payload, nor reads its buffer beyond it. Other apps
 * get a copy for each call, which is the largest single cost of executing a small transaction.
 */
export function borrower(app: App): App {
  borrowers.add(app)
  return Object.freeze(app)
}

export function isBorrower(app: App): boolean {
  return borrowers.has(app)
}
