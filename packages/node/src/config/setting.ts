/** The kinds of value that settings take. */
import { parseDurationMs } from '@flexbft/core'
import { type AddressKind, addressFault } from '@flexbft/network'
import { z } from 'zod'

/** A key with its default, as a file would spell it, and the sentence that documents it. */
export function setting<T extends z.ZodType>(
  schema: T,
  fallback: z.core.util.NoUndefined<z.input<T>>,
  description: string,
): z.ZodPrefault<T> {
  return schema.prefault(fallback).describe(description)
}

export function section<T extends z.ZodRawShape>(
  description: string,
  shape: T,
): z.ZodPrefault<z.ZodObject<T, z.core.$strict>> {
  return z
    .strictObject(shape)
    .prefault({} as never)
    .describe(description)
}

/** Text such as `2s` in the file, and milliseconds once read. */
export function duration(min: string, max: string): z.ZodType<number, string> {
  const message = `expected a duration from ${min} to ${max}, in quotes and with its unit, such as "2s" or "500 ms"`
  const [minMs = 0, maxMs = 0] = [min, max].map(parseDurationMs)

  return z.string({ error: message }).transform((text, context) => {
    const durationMs = parseDurationMs(text)
    if (durationMs !== undefined && durationMs >= minMs && durationMs <= maxMs) return durationMs
    context.addIssue({ code: 'custom', message })
    return z.NEVER
  })
}

/** A whole number from 0, or `auto`. A variable or a flag gives the number as text. */
export function countOrAuto(max: number): z.ZodType<number | 'auto', number | string> {
  const message = `expected "auto" or a whole number from 0 to ${max}`

  return z.union([z.number(), z.string()], { error: message }).transform((given, context) => {
    const text = String(given).trim().toLowerCase()
    if (text === 'auto') return text
    if (/^\d+$/.test(text) && Number(text) <= max) return Number(text)
    context.addIssue({ code: 'custom', message })
    return z.NEVER
  })
}

/** One of some words, in any case. */
export function oneOf<const T extends string>(...words: T[]): z.ZodType<T, string> {
  return z.string().trim().toLowerCase().pipe(z.enum(words))
}

/** A list of texts, none of which has a fault. */
export function listOf(faultOf: (text: string) => string | undefined): z.ZodType<string[], string[]> {
  const item = z
    .string()
    .trim()
    .superRefine((text, context) => {
      const fault = faultOf(text)
      if (fault === undefined) return
      context.addIssue({ code: 'custom', message: `${JSON.stringify(text.slice(0, 120))}: ${fault}` })
    })
  return z.array(item).max(1024)
}

export function addresses(kind: AddressKind): z.ZodType<string[], string[]> {
  return listOf((text) => addressFault(text, kind))
}
