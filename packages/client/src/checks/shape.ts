import { ProofError } from '@flexbft/core'
import type { z } from 'zod'

/** Throws a `ProofError` that names the first wrong field. */
export function shaped<T>(schema: z.ZodType<T>, input: unknown): T {
  const result = schema.safeParse(input)
  if (result.success) return result.data

  const [issue] = result.error.issues
  throw new ProofError(`${issue?.path.join('.') || 'the reply'}: ${issue?.message}`)
}

export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    throw new ProofError('the reply is not JSON')
  }
}
