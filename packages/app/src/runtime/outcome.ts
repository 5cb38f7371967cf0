/**
 * Writes core's `OutcomeText` straight from an app's values. Checking them into a tree for `formatOutcome`
 * to sort and print would be the largest cost of executing a token transfer.
 */
import { OUTCOME_BYTES_MAX, type OutcomeText } from '@flexbft/core'
import { jsonText, quote } from '../json-text.js'

const EVENT_NAME = /^[A-Za-z_][\w./-]{0,63}$/
const ATTRIBUTE_TYPES = ['string', 'number', 'bigint', 'boolean']

export function eventText(type: string, attributes: Readonly<Record<string, unknown>>): string {
  if (typeof attributes !== 'object' || attributes === null) {
    throw new TypeError("an event's attributes must be an object")
  }

  let members = ''
  for (const name of Object.keys(attributes).sort()) {
    const value = attributes[name]
    members += `${members === '' ? '' : ','}"${eventName(name)}":`
    if (!ATTRIBUTE_TYPES.includes(typeof value)) {
      throw new TypeError(`the event attribute "${name}" must be a string, number, bigint or boolean`)
    }
    members += quote(String(value))
  }
  return `{"attributes":{${members}},"type":"${eventName(type)}"}`
}

/** `events` come from `eventText`. */
export function outcomeText(returned: unknown, events: readonly string[] = []): OutcomeText {
  const result = jsonText(returned, 'the result', OUTCOME_BYTES_MAX)
  if (result === 'null' && events.length === 0) return ''

  const outcome = `[${result},[${events.join(',')}]]`
  const byteCount = Buffer.byteLength(outcome)
  if (byteCount > OUTCOME_BYTES_MAX) {
    throw new RangeError(
      `the result and events take ${byteCount} bytes, over the limit of ${OUTCOME_BYTES_MAX}`,
    )
  }
  return outcome
}

function eventName(name: unknown): string {
  if (typeof name === 'string' && EVENT_NAME.test(name)) return name
  throw new TypeError(
    "an event's type and attribute names are 1 to 64 letters, digits or _./- that begin with a letter or _",
  )
}
