/** The values that HTTP replies are made of. A reader drops keys it does not know, so replies can grow. */

import type { AppEvent, Json } from '@flexbft/core'
import { UINT_MAX } from '@flexbft/core'
import { z } from 'zod'

export const uint = z.int().min(0).max(UINT_MAX)
export const hash = z.string().regex(/^[0-9a-f]{64}$/, { error: 'expected 64 lower-case hex digits' })
export const base64 = z.string().meta({ contentEncoding: 'base64' })
export const timeMs = uint.describe('Unix time in milliseconds')

export const blockRef = z.object({ height: uint, hash })
export const blockId = z.object({ view: uint, height: uint, hash })

/** Passed through as it is: zod's own JSON schema would drop a `__proto__` key, and so change a hash. */
export const json = z.unknown().refine(isJson, { error: 'expected JSON' }) as z.ZodType<Json>

const attributes = z
  .unknown()
  .refine(isTextRecord, { error: 'expected an object of strings' })
  .meta({ type: 'object', additionalProperties: { type: 'string' } }) as z.ZodType<AppEvent['attributes']>

export const appEvent = z.object({ type: z.string(), attributes })
export const outcome = z.object({ result: json, events: z.array(appEvent).readonly() })

export const errorDetail = z.object({ code: z.string(), message: z.string() })
export const errorReply = z.object({
  error: errorDetail,
  id: hash.optional().describe('The transaction, when it was submitted before the error'),
})
export type ErrorReply = z.infer<typeof errorReply>

/** `1e999` parses to Infinity, which would be hashed as `null`. */
function isJson(value: unknown): boolean {
  const unseen = [value]
  while (unseen.length > 0) {
    const next = unseen.pop()
    if (next === undefined || (typeof next === 'number' && !Number.isFinite(next))) return false
    if (typeof next !== 'object' || next === null) continue
    for (const member of Object.values(next)) unseen.push(member)
  }
  return true
}

function isTextRecord(value: unknown): boolean {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return false
  return Object.values(value).every((member) => typeof member === 'string')
}

export const usedCheckpoint = hash
  .optional()
  .describe('The epoch that the rule began from, unless that is the first')
