import { ClientError } from '@flexbft/client'
import { escapeInvisible } from '../format.js'

/** Why a call to the node failed. */
export interface Problem {
  readonly code: ClientError['code'] | 'internal'
  readonly message: string
}

export function problemOf(error: unknown): Problem {
  if (!(error instanceof ClientError)) return { code: 'internal', message: escapeInvisible(String(error)) }
  // There is one node, so its own failure says more than the timeout that followed.
  const { code, message } = error.failures[0] ?? error
  return { code, message: escapeInvisible(message) }
}

export function isUnreachable({ code }: Problem): boolean {
  return code === 'unreachable' || code === 'timeout'
}
