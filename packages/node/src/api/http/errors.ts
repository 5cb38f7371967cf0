import { AppError } from '@flexbft/app'
import { type Hash, RuleError, RuleOutdatedError } from '@flexbft/core'
import { SubmitError } from '@flexbft/engine'
import type { replies } from '@flexbft/replies'
import { StorageError } from '@flexbft/storage'

const STATUS_OF = {
  malformed: 400,
  'bad-rule': 400,
  forbidden: 403,
  unknown: 404,
  'unknown-epoch': 404,
  'not-committed': 404,
  'request-timeout': 408,
  'rule-outdated': 409,
  pruned: 410,
  'unknown-fork': 410,
  'too-large': 413,
  refused: 422,
  expired: 422,
  full: 429,
  'rate-limited': 429,
  internal: 500,
  unavailable: 503,
  'not-ready': 503,
  timeout: 504,
} as const

export type ErrorCode = keyof typeof STATUS_OF

/** What a caller is told. */
export class ApiError extends Error {
  override readonly name = 'ApiError'

  constructor(
    readonly code: ErrorCode,
    message: string,
    /** The transaction that was submitted before the error. */
    readonly id?: Hash,
  ) {
    super(message)
  }

  get status(): number {
    return STATUS_OF[this.code]
  }

  get reply(): replies.ErrorReply {
    return { error: { code: this.code, message: this.message }, id: this.id }
  }
}

/** Anything unforeseen becomes `internal`, whose cause goes to the log and not to the caller. */
export function toApiError(error: unknown): ApiError {
  if (error instanceof ApiError) return error
  if (error instanceof SubmitError) return new ApiError(error.code, error.message)
  if (error instanceof RuleOutdatedError) return new ApiError('rule-outdated', error.message)
  if (error instanceof RuleError) return new ApiError('bad-rule', error.message)
  if (error instanceof AppError) return new ApiError('refused', error.message)
  if (error instanceof StorageError) {
    return new ApiError('internal', `this node cannot read its data (${error.code}); ask another node`)
  }
  return new ApiError('internal', 'this node failed to answer; its log says why')
}
