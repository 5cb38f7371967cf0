import { messageOf } from '@flexbft/node/text'

/** An option that makes no sense. The command exits with 2. */
export class UsageError extends Error {
  override readonly name = 'UsageError'
}

/** Runs `parse` on what the user typed, so whatever it throws is the user's mistake. */
export function orUsageError<T>(parse: () => T): T {
  try {
    return parse()
  } catch (error) {
    throw new UsageError(messageOf(error))
  }
}
