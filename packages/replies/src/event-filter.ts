import type { Hash } from '@flexbft/core'
import { type OutcomeText, parseOutcome } from '@flexbft/core'
import type { EmittedEvent } from './provable.js'

/** An event matches when all that is given does; `{}` matches every event. */
export interface EventFilter {
  readonly type?: string | undefined
  readonly attributes?: Readonly<Record<string, string>> | undefined
}

/** A block's app events that match, in the order in which they were announced. */
export function matchingEvents(
  txIds: readonly Hash[],
  outcomes: readonly OutcomeText[],
  filter: EventFilter,
): EmittedEvent[] {
  const wanted = Object.entries(filter.attributes ?? {})
  const matches: EmittedEvent[] = []

  for (const [index, text] of outcomes.entries()) {
    if (text === '') continue
    for (const { type, attributes } of parseOutcome(text).events) {
      if (filter.type !== undefined && filter.type !== type) continue
      if (wanted.some(([name, value]) => attributes[name] !== value)) continue
      matches.push({ txId: txIds[index] ?? null, type, attributes })
    }
  }
  return matches
}
