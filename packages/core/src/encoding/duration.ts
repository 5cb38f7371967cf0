const UNIT_MS: Readonly<Record<string, number>> = {
  ms: 1,
  s: 1000,
  m: 60_000,
  min: 60_000,
  h: 3_600_000,
  d: 86_400_000,
}

/** Reads `200ms`, `1.5s`, `500 ms`, `10m`, `2h` or `7d`. Undefined unless it is a whole number of milliseconds. */
export function parseDurationMs(text: string): number | undefined {
  const match = /^(\d{1,12})(?:\.(\d{1,6}))?\s*(ms|s|min|m|h|d)$/.exec(text.trim().toLowerCase())
  if (match === null) return undefined

  const [, whole = '', fraction = '', unit = ''] = match
  const durationMs = (Number(whole + fraction) * (UNIT_MS[unit] ?? Number.NaN)) / 10 ** fraction.length
  return Number.isSafeInteger(durationMs) ? durationMs : undefined
}

/** The largest unit that spells the duration exactly. */
export function formatDuration(durationMs: number): string {
  for (const unit of ['d', 'h', 'm', 's']) {
    const count = durationMs / (UNIT_MS[unit] ?? 1)
    if (count >= 1 && Number.isInteger(count)) return `${count}${unit}`
  }
  return `${durationMs}ms`
}
