/** The one list of the reasons that a node or a rule can be stuck. docs/troubleshooting.md explains each. */
import type { replies } from '@flexbft/replies'

/** What a node can find out about itself. */
export const NODE_CODES = [
  'unavailable',
  'starting',
  'before-genesis',
  'other-genesis',
  'refused',
  'no-peers',
  'clock',
  'peer-clock',
  'diverged-app',
  'app-missing',
  'app-failing',
  'app-disputed',
  'syncing',
  'sync-stalled',
  'pruned-peers',
  'forked-away',
  'guard',
  'waiting',
  'misbehaviour',
  'final-locked',
  'boundary',
  'not-voting',
  'view-changes',
  'stalled',
  'connections-full',
] as const

/** What only `flexbft doctor` can see, from outside. */
export const DOCTOR_CODES = ['unreachable', 'key-mode', 'guard-off'] as const

export type Code = (typeof NODE_CODES)[number] | (typeof DOCTOR_CODES)[number]

export interface Finding extends replies.Problem {
  readonly code: Code
  /** Whether `/ready` fails for it. */
  readonly isUnready?: boolean
}

/** It holds up or endangers this node, the chain or some rule. */
export function problem(code: Code, message: string, remedy: string): Finding {
  return { code, severity: 'problem', message, remedy }
}

/** It holds up nothing yet, or will pass by itself. */
export function warning(code: Code, message: string, remedy: string): Finding {
  return { code, severity: 'warning', message, remedy }
}

export function unready(finding: Finding, isUnready = true): Finding {
  return { ...finding, isUnready }
}

export function unavailable(reason: string): Finding {
  return unready(problem('unavailable', `The node runs but does not serve: ${reason}`, 'Its log says more.'))
}

export function toReply({ code, severity, message, remedy }: replies.Problem): replies.Problem {
  return { code, severity, message, remedy }
}

export function seconds(durationMs: number): string {
  return `${Math.round(Math.abs(durationMs) / 1000)}s`
}
