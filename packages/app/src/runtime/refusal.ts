import { APP_LIMITS } from '../limits.js'

/** A hook's "no", as a value. */
export class Refusal {
  constructor(
    readonly reason: string,
    /** Whether the app said "not yet". */
    readonly retry = false,
    readonly thrown: unknown = undefined,
  ) {}
}

/** An app can throw anything, even an object whose getters throw. */
export function refusalOf(thrown: unknown): Refusal {
  try {
    if (thrown instanceof Promise) thrown.catch(() => {})
    const { message, reason, retry } = Object(thrown)
    const given = typeof thrown === 'object' || thrown === undefined ? (message ?? reason ?? '') : thrown
    const fallback = retry === true ? 'not yet' : 'the app gave no reason'
    return new Refusal(oneLine(String(given)) || fallback, retry === true, thrown)
  } catch {
    return new Refusal('the app threw a value that cannot be read')
  }
}

/** Reasons quote what senders wrote, and end up in logs and terminals. */
export function oneLine(text: string): string {
  const { reasonCharsMax } = APP_LIMITS
  const short = text.length > reasonCharsMax ? `${text.slice(0, reasonCharsMax - 1)}…` : text
  return short
    .toWellFormed()
    .replace(/[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]+/gu, ' ')
    .trim()
}

const badInputs = new WeakSet<Error>()

/** What a decoding helper throws. It is the sender's mistake and not the app's, so it is not logged. */
export function badInput(message: string): TypeError {
  const error = new TypeError(message)
  badInputs.add(error)
  return error
}

export function isBadInput(error: Error): boolean {
  return badInputs.has(error)
}
