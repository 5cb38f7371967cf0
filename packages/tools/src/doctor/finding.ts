export interface Finding {
  /** Stable, for scripts. */
  readonly code: string
  /** A `problem` holds up this node, the chain or some rule. A `warning` holds up nothing yet. */
  readonly severity: 'problem' | 'warning'
  readonly message: string
  readonly remedy: string
}

export function problem(code: string, message: string, remedy: string): Finding {
  return { code, severity: 'problem', message, remedy }
}

export function warning(code: string, message: string, remedy: string): Finding {
  return { code, severity: 'warning', message, remedy }
}

export function seconds(durationMs: number): string {
  return `${Math.round(Math.abs(durationMs) / 1000)}s`
}
