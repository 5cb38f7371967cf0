import { replies } from '@flexbft/replies'
import { z } from 'zod'
import type { Route } from './route.js'

/** Parts that many replies share, and the data of events, under the names that generated clients give them. */
const COMPONENTS: Readonly<Record<string, z.ZodType>> = {
  Header: replies.header,
  Signed: replies.signed,
  CommitProof: replies.commitProof,
  TxProof: replies.txProof,
  ValueProof: replies.valueProof,
  Accusation: replies.accusation,
  AppEvent: replies.appEvent,
  BlockSummary: replies.blockSummary,
  CommitEvent: replies.commitEvent,
  RevertEvent: replies.revertEvent,
}

const referenceTo = (name: string): string => `#/components/schemas/${name}`

/** An OpenAPI 3.1 document, made of the schemas that check requests here and replies in the client. */
export function openApiDocument(routes: readonly Route[]): object {
  const names = z.registry<{ id: string }>()
  for (const [id, schema] of Object.entries(COMPONENTS)) names.add(schema, { id })
  for (const [name, schema] of Object.entries(replies)) {
    if (!name.endsWith('Reply')) continue
    names.add(schema as z.ZodType, { id: name.charAt(0).toUpperCase() + name.slice(1) })
  }

  const responseOf = (description: string, reply: z.ZodType | string): object => ({
    description,
    content:
      typeof reply === 'string'
        ? { [reply]: { schema: { type: 'string' } } }
        : { 'application/json': { schema: { $ref: referenceTo(names.get(reply)?.id ?? '') } } },
  })

  const paths: Record<string, Record<string, object>> = {}
  for (const route of routes) {
    const successes = Object.entries(route.replies).map(([status, reply]) => [
      status,
      responseOf(status === '202' ? 'Accepted' : 'Done', reply),
    ])
    paths[route.path] = {
      ...paths[route.path],
      [route.method.toLowerCase()]: {
        operationId: route.operationId,
        summary: route.summary,
        parameters: parametersOf(route),
        requestBody: requestBodyOf(route),
        responses: { ...Object.fromEntries(successes), default: responseOf('An error', replies.errorReply) },
      },
    }
  }

  const { schemas } = z.toJSONSchema(names, { uri: referenceTo, io: 'input' })
  return {
    openapi: '3.1.0',
    info: { title: 'flexbft', version: '1', description: 'The HTTP API of a flexbft node' },
    paths,
    components: {
      schemas: Object.fromEntries(Object.entries(schemas).map(([name, schema]) => [name, inline(schema)])),
    },
  }
}

/** A parameter is described by the value that its text stands for. */
function parametersOf({ inputs }: Route): object[] {
  return Object.entries(inputs).flatMap(([place, object]) => {
    const { properties = {}, required = [] } = z.toJSONSchema(object, { io: 'output' })
    return Object.entries(properties).map(([name, property]) => {
      const { description, ...schema } = property as z.core.JSONSchema.BaseSchema
      return { name, in: place, required: required.includes(name), description, schema }
    })
  })
}

function requestBodyOf({ body }: Route): object | undefined {
  if (body === undefined) return undefined
  const content =
    body.json === undefined
      ? { 'application/octet-stream': { schema: { type: 'string', format: 'binary' } } }
      : { 'application/json': { schema: inline(z.toJSONSchema(body.json, { io: 'input' })) } }
  return { required: true, description: `At most ${body.bytesMax} bytes`, content }
}

/** Drops the keys that only a document of its own has. */
function inline({ $schema, $id, id, ...schema }: z.core.JSONSchema.BaseSchema): object {
  return schema
}
