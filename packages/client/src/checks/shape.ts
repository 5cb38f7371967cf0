import { ProofError } from '@flexbft/core'
import type { z } from 'zod'

/** Carries the schema, for a caller that has its own way to word the fault. */
export class ShapeError extends ProofError {
  readonly #schema: z.ZodType

  constructor(message: string, schema: z.ZodType) {
    super(message)
    this.#schema = schema
  }

  get schema(): z.ZodType {
    return this.#schema
  }
}

/** Throws a `ProofError` that names the first wrong field. */
export function parseWith<T>(schema: z.ZodType<T>, input: unknown): T {
  const result = schema.safeParse(input)
  if (result.success) return result.data

  const [issue] = result.error.issues
  throw new ShapeError(`${issue?.path.join('.') || 'the reply'}: ${issue?.message}`, schema)
}

export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    throw new ProofError('the reply is not JSON')
  }
}
