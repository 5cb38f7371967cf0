/** The parameters that several routes take. Each arrives as text; its metadata says what the text stands for. */
import { type ClientRule, type Epoch, formatDuration, parseClientRule, parseDurationMs } from '@flexbft/core'
import { z } from 'zod'
import { ApiError } from './errors.js'
import type { Context } from './route.js'

export const rule = z
  .string()
  .optional()
  .describe('A commit rule, such as `quorum:3`, `quorum:90%`, `sync:200ms` or `final:4`')

export function wholeNumber(min: number, max: number): z.ZodType<number> {
  const error = `expected a whole number from ${min} to ${max}`
  const fromDigits = (text: unknown): unknown => (/^\d{1,15}$/.test(String(text)) ? Number(text) : text)
  return z.preprocess(fromDigits, z.int({ error }).min(min, { error }).max(max, { error }))
}

export const height = wholeNumber(0, 2 ** 48 - 1)

export const hash = z
  .string()
  .regex(/^[0-9a-fA-F]{64}$/, { error: 'expected 64 hex digits' })
  .toLowerCase()

export const checkpoint = hash
  .optional()
  .describe("The id of the epoch from which the rule follows the chain; by default, the genesis's")

/** What every route that takes a rule takes. */
export const ruled = { rule, checkpoint }

/** Throws `RuleError`. */
export function ruleOf(
  query: { readonly rule?: string | undefined; readonly checkpoint?: string | undefined },
  context: Context,
): ClientRule {
  const { checkpoint: id, rule: text = 'quorum:qr' } = query
  return parseClientRule(text, id === undefined ? context.source.chain.firstEpoch : epochOf(id, context))
}

/** For an answer that has no proof, the operator may have set another default checkpoint. The reply must name it. */
export function unprovedRuleOf(query: Parameters<typeof ruleOf>[0], context: Context): ClientRule {
  const { checkpoint: id } = context.source
  if (query.checkpoint !== undefined || id === undefined) return ruleOf(query, context)
  // A node that is catching up may not have reached it yet.
  const isReached = context.session().engine.epochs.find(id) !== undefined
  return ruleOf({ ...query, checkpoint: isReached ? id : undefined }, context)
}

export function epochOf(id: string, context: Context): Epoch {
  const epoch = context.session().engine.epochs.find(id)
  if (epoch !== undefined) return epoch
  throw new ApiError('unknown-epoch', `this node follows no epoch with the id ${id}; /v1/epochs lists them`)
}

export const flag = z.stringbool({ error: 'expected true or false' }).optional()

/** A parameter that may be repeated. */
export function several(countMax: number): z.ZodType<string[]> {
  const listed = (value: unknown): unknown => (typeof value === 'string' ? [value] : value)
  return z.preprocess(listed, z.array(z.string()).max(countMax, { error: `expected at most ${countMax}` }))
}

export const timeout = z.string().optional().describe('How long to wait, such as `30s` or `500ms`')

export function timeoutMsOf(text: string, timeoutMsMax: number): number {
  const timeoutMs = parseDurationMs(text)
  if (timeoutMs !== undefined && timeoutMs <= timeoutMsMax) return timeoutMs
  const expected = `a duration with a unit, such as 500ms or 30s, of at most ${formatDuration(timeoutMsMax)}`
  throw new ApiError('malformed', `timeout: expected ${expected}`)
}

export const encoding = z
  .enum(['percent', 'hex'])
  .optional()
  .describe('How the last part of the path is written. URL parsers rewrite `.` and `..`; `hex` avoids that.')

/** The bytes that the rest of a path stands for. A `%` that begins no escape is itself. */
export function bytesOfPath(text: string, written: z.output<typeof encoding>): Buffer {
  if (written === 'hex') {
    if (text.length % 2 === 0 && /^[0-9a-f]*$/i.test(text)) return Buffer.from(text, 'hex')
    throw new ApiError('malformed', 'with encoding=hex, the path must end in pairs of hex digits')
  }
  const unescaped = text.replace(/%([0-9a-f]{2})/gi, (_, hex) =>
    String.fromCharCode(Number.parseInt(hex, 16)),
  )
  return Buffer.from(unescaped, 'latin1')
}

export const idempotencyKey = z
  .string()
  .min(1, { error: 'expected 1 to 256 characters' })
  .max(256, { error: 'expected 1 to 256 characters' })
  .optional()
  .describe(
    'The same key and payload make one transaction, at any node, within the `txWindow` of the genesis',
  )
