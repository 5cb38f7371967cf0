/** For a value that an invariant guarantees. If it is missing after all, the error names it, and nothing goes on without it. */
export function required<T>(value: T | null | undefined, what: string): T {
  if (value === undefined || value === null) throw new Error(`broken invariant: ${what} is missing`)
  return value
}
