import type { ForkWitness, Hash } from '@flexbft/core'
import type { Commit } from './results.js'

/** Why nodes fail a call. When they fail it in different ways, the call reports the one listed first. */
export const FAILURE_CODES = [
  'refused',
  'expired',
  'too-large',
  'rule-outdated',
  'invalid',
  'unlinked',
  'pruned',
  'unprovable',
  'not-committed',
  'unknown',
  'stale',
  'full',
  'malformed',
  'unavailable',
  'unreachable',
] as const

export type FailureCode = (typeof FAILURE_CODES)[number]

export interface NodeFailure {
  readonly node: string
  readonly code: FailureCode
  /** May quote the node. */
  readonly message: string
}

/** One node has failed a call; the next may not. */
export class NodeError extends Error {
  override readonly name = 'NodeError'

  constructor(
    readonly code: FailureCode,
    message: string,
  ) {
    super(message)
  }
}

/** No node gave an answer that the client could accept. */
export class ClientError extends Error {
  override readonly name = 'ClientError'

  constructor(
    readonly code: FailureCode | 'timeout' | 'rule-changed' | 'checkpoint-expired',
    message: string,
    /** What went wrong at each node. */
    readonly failures: readonly NodeFailure[] = [],
    /** Set by `send` and `submit`. Whatever the error, that transaction may yet commit. */
    readonly txId?: Hash,
  ) {
    super(message)
  }
}

/** Two conflicting blocks are both committed under the client's rule: more validators are corrupt than it allows for. */
export class ViolationError extends Error {
  override readonly name = 'ViolationError'

  constructor(
    /** The commit that the client had accepted. */
    readonly first: Commit,
    readonly second: Commit,
    /** Shows the higher block's ancestor at the lower one's height. Null when the two headers show the conflict. */
    readonly witness: ForkWitness | null,
  ) {
    const name = ({ height, hash }: Commit): string => `block ${height} (${hash.slice(0, 12)})`
    const how =
      first.rule === second.rule
        ? `both are committed under ${first.rule}`
        : `they are committed under ${first.rule} and ${second.rule}`
    const conflict = `${name(first)} and ${name(second)} conflict, and ${how}`
    super(`${conflict}; choose a stricter rule with setRule`)
  }
}
