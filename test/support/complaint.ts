import { expect } from 'vitest'

/** The command failed as promised: with this code, and one line on standard error that matches. */
export function expectComplaint(result, code, pattern) {
  expect(result.stderr).toMatch(/^flexbft: [^\n]+\n$/)
  expect(result.stderr).toMatch(pattern)
  expect(result.code).toBe(code)
}
