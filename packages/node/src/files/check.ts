/** Turns a schema's complaint into one line: where, what was expected, and what was found. */
import { closest, distance } from 'fastest-levenshtein'
import type { z } from 'zod'
import { OperatorError } from '../text/index.js'

type RawIssue = z.core.$ZodRawIssue

const TYPE_NAMES: Readonly<Record<string, string>> = {
  string: 'text in quotes',
  number: 'a number',
  int: 'a whole number',
  boolean: 'true or false',
  array: 'a list in [ ]',
  object: 'a group of keys',
}

/** `source` names the file or variable that the value came from. */
export function checked<T>(schema: z.ZodType<T>, value: unknown, source: string): T {
  const result = parseWithWording(schema, value, source)
  if (result.success) return result.data

  // A misspelt key also shows as a missing one, and the spelling is the more useful news. A wrong
  // version explains both.
  const { issues } = result.error
  const issue =
    issues.find(({ path }) => path.length === 1 && path[0] === 'version' && hasKey(value, 'version')) ??
    issues.find(({ code }) => code === 'unrecognized_keys') ??
    issues[0]
  const path = [
    ...(issue?.path ?? []),
    ...(issue?.code === 'unrecognized_keys' ? issue.keys.slice(0, 1) : []),
  ]
  const isQuotedVersion =
    path.join() === 'version' && typeof (value as { version?: unknown }).version === 'string'
  const message = isQuotedVersion ? 'expected a number, without quotes' : issue?.message
  const key = path.map((part) => (typeof part === 'number' ? `[${part}]` : `.${String(part)}`)).join('')
  throw new OperatorError([source, key.replace(/^\./, ''), message].filter(Boolean).join(': '))
}

/** `did you mean "x"?` when one of the names is close, and otherwise all of them. */
export function suggestion(wrong: string, names: readonly string[]): string {
  const folded = names.map(fold)
  const nearest = closest(fold(wrong), folded) ?? ''
  const isClose = distance(fold(wrong), nearest) <= Math.max(2, nearest.length / 3)
  return isClose ? `did you mean "${names[folded.indexOf(nearest)]}"?` : `expected one of ${names.join(', ')}`
}

function fold(name: string): string {
  return name.toLowerCase().replace(/[_-]/g, '')
}

function hasKey(value: unknown, key: string): boolean {
  return typeof value === 'object' && value !== null && key in value
}

function parseWithWording<T>(schema: z.ZodType<T>, value: unknown, source: string): z.ZodSafeParseResult<T> {
  try {
    return schema.safeParse(value, { error: wording })
  } catch (error) {
    throw error instanceof RangeError ? new OperatorError(`${source} is nested too deeply to read`) : error
  }
}

function wording(issue: RawIssue): string | undefined {
  switch (issue.code) {
    case 'unrecognized_keys': {
      const { shape = {} } = issue.inst as { shape?: object }
      return `unknown key; ${suggestion(issue.keys[0] ?? '', Object.keys(shape))}`
    }
    case 'invalid_type':
      return `expected ${TYPE_NAMES[issue.expected] ?? issue.expected}, ${found(issue.input)}`
    case 'invalid_value':
      return `expected ${issue.values.map((value) => JSON.stringify(value)).join(' or ')}, ${found(issue.input)}`
    case 'too_small':
      return `expected at least ${issue.minimum}${unitOf(issue.origin)}`
    case 'too_big':
      return `expected at most ${issue.maximum}${unitOf(issue.origin)}`
    default:
      return undefined
  }
}

function unitOf(origin: string): string {
  return { array: ' item(s)', string: ' character(s)' }[origin] ?? ''
}

/** Long text is not repeated: it may be a secret key in the wrong place. */
function found(value: unknown): string {
  if (value === undefined) return 'but it is missing'
  if (Array.isArray(value)) return 'found a list'
  if (value instanceof Date) return 'found a date'
  if (typeof value === 'object' && value !== null) return 'found a group of keys'
  if (typeof value !== 'string') return `found ${String(value)}`
  return value.length > 40 ? 'found long text' : `found ${JSON.stringify(value)}`
}
