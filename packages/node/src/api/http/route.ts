/** A route is one value: the schemas in it check requests and are printed in /openapi.json. */
import type { FastifyReply, FastifyRequest } from 'fastify'
import { z } from 'zod'
import { type Caller, callerOf } from '../admission/callers.js'
import type { ApiLimits } from '../admission/limits.js'
import type { ApiSession } from '../session.js'
import type { ApiSource } from '../source.js'
import { ApiError } from './errors.js'

export interface Context {
  readonly source: ApiSource
  readonly limits: ApiLimits
  /** Throws a 503 while there is no engine. */
  session(): ApiSession
}

type Shape = Record<string, z.ZodType>

interface Description {
  readonly method: 'GET' | 'POST'
  /** As OpenAPI spells it. With `takesRest`, the last parameter may hold slashes and any bytes. */
  readonly path: string
  readonly takesRest?: true
  readonly operationId: string
  readonly summary: string
  /** The handler gets it as a Buffer, whatever its content type. */
  readonly body?: { readonly bytesMax: number; readonly json?: z.ZodType }
  /** By status: the schema of a JSON reply, or another media type. */
  readonly replies: Readonly<Record<number, z.ZodType | string>>
}

export interface Route extends Description {
  readonly inputs: Readonly<Record<'path' | 'query' | 'header', z.ZodObject>>
  handle(request: FastifyRequest, reply: FastifyReply): unknown
}

interface Call<P extends Shape, Q extends Shape, H extends Shape> {
  readonly params: z.output<z.ZodObject<P>>
  readonly query: z.output<z.ZodObject<Q>>
  readonly headers: z.output<z.ZodObject<H>>
  readonly body: Buffer
  readonly caller: Caller
  readonly reply: FastifyReply
}

const NO_BODY = Buffer.alloc(0)

export function route<P extends Shape, Q extends Shape, H extends Shape>(
  spec: Description & { params?: P; query?: Q; headers?: H; handle(call: Call<P, Q, H>): unknown },
): Route {
  const known = Object.keys(spec.query ?? {}).join(', ') || 'none'
  const inputs = {
    path: z.object(spec.params ?? {}),
    // A misspelt `rule` must not quietly give the weakest one.
    query: z.strictObject(spec.query ?? {}, {
      error: (issue) =>
        issue.code === 'unrecognized_keys'
          ? `unknown parameter ${JSON.stringify(issue.keys[0]?.slice(0, 40))}; this route takes ${known}`
          : undefined,
    }),
    header: z.object(spec.headers ?? {}),
  }
  const [restName = ''] = Object.keys(spec.params ?? {})
  const paramsOf = ({ params }: FastifyRequest): unknown =>
    spec.takesRest ? { [restName]: (params as Record<string, string>)['*'] } : params

  return {
    ...spec,
    inputs,
    handle: (request, reply) =>
      spec.handle({
        params: check(inputs.path, paramsOf(request)),
        query: check(inputs.query, request.query),
        headers: check(inputs.header, request.headers),
        body: request.body ?? NO_BODY,
        caller: callerOf(request.socket.remoteAddress ?? ''),
        reply,
      } as Call<P, Q, H>),
  }
}

/** Throws a 400 that names the first wrong value. */
export function check<T>(schema: z.ZodType<T>, input: unknown): T {
  const result = schema.safeParse(input)
  if (result.success) return result.data

  const [issue] = result.error.issues
  const where = issue?.path.join('.') ?? ''
  throw new ApiError('malformed', where === '' ? `${issue?.message}` : `${where}: ${issue?.message}`)
}
