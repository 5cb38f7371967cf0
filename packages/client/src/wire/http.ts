/**
 * `@flexbft/client/http`: the form of a request and the reading of a reply, whatever carries them. The client
 * uses `fetch`, and the tools use Node's own sockets. It loads no dependency.
 */

export type Query = Readonly<Record<string, string | number | boolean | readonly string[] | undefined>>

export interface ApiRequest {
  /** Already percent-encoded. */
  readonly path: string
  readonly query?: Query
  readonly post?: { readonly body: Uint8Array; readonly headers?: Record<string, string> }
}

export interface SizeLimit {
  readonly bytesMax: number
  /** Makes what is thrown past it. */
  readonly error: () => Error
}

/** The path and the query string. */
export function targetOf({ path, query = {} }: ApiRequest): string {
  const search = new URLSearchParams()
  for (const [name, value] of Object.entries(query)) {
    for (const one of [value ?? []].flat()) search.append(name, String(one))
  }
  return search.size > 0 ? `${path}?${search}` : path
}

export async function readText(body: AsyncIterable<Uint8Array>, limit: SizeLimit): Promise<string> {
  const decoder = new TextDecoder()
  let text = ''
  let bytes = 0
  for await (const chunk of body) {
    bytes += chunk.length
    if (bytes > limit.bytesMax) throw limit.error()
    text += decoder.decode(chunk, { stream: true })
  }
  return text + decoder.decode()
}
