/** Standard output. Payloads, names and reasons come from strangers, so every line is made inert. */
import { inert, inertJson } from '@flexbft/node/text'

export function print(...lines: readonly string[]): void {
  process.stdout.write(lines.map((line) => `${inert(line)}\n`).join(''))
}

/** One value on one line. */
export function printJson(value: unknown): void {
  process.stdout.write(`${inertJson(value)}\n`)
}

/** Lines whose cells stand in columns. */
export function columns(rows: readonly (readonly (string | number)[])[]): string[] {
  const cells = rows.map((row) => row.map((cell) => inert(String(cell))))
  const widthOf = (column: number): number => Math.max(...cells.map((row) => row[column]?.length ?? 0))
  return cells.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widthOf(column)))
      .join('  ')
      .trimEnd(),
  )
}
