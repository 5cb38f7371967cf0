/** A fault that whoever runs the program can mend. Its message is one line: the cause, then the remedy. */
export class OperatorError extends Error {
  override readonly name: string = 'OperatorError'
}

/** The `code` of a system error, such as `ENOENT`. */
export function codeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code
  return typeof code === 'string' ? code : undefined
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}
