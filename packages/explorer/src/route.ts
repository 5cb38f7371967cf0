/** Pages live in the URL's fragment, so the node serves one document and no path of the API is taken. */
import type { Hash, Height } from '@flexbft/client'

export type Route =
  | { readonly page: 'overview' }
  | { readonly page: 'blocks'; readonly to: Height }
  | { readonly page: 'block'; readonly name: Height | Hash }
  | { readonly page: 'tx'; readonly id: Hash }
  | { readonly page: 'search'; readonly text: string }

const HASH = /^[0-9a-f]{64}$/
const HEIGHT = /^\d{1,14}$/

export const hrefs = {
  overview: '#/',
  blocks: (to: Height): string => `#/blocks/${to}`,
  block: (name: Height | Hash): string => `#/block/${name}`,
  tx: (id: Hash): string => `#/tx/${id}`,
  search: (text: string): string => `#/search/${encodeURIComponent(text.toWellFormed())}`,
}

export function routeOf(fragment: string): Route {
  const [, page = '', first = ''] = fragment.split('/')
  const name = nameOf(first)
  if (page === '') return { page: 'overview' }
  if (page === 'blocks' && typeof name === 'number') return { page, to: name }
  if (page === 'block' && name !== undefined) return { page, name }
  if (page === 'tx' && typeof name === 'string') return { page, id: name }
  return { page: 'search', text: decoded(first) }
}

/** A height or a hash as people paste it: `#1,204`, `0xAB…`, with spaces around. */
export function nameOf(text: string): Height | Hash | undefined {
  const bare = text.trim().toLowerCase()
  const hash = bare.replace(/^0x/, '')
  if (HASH.test(hash)) return hash
  const digits = bare.replace(/^#|[,_\s]/g, '')
  return HEIGHT.test(digits) ? Number(digits) : undefined
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text)
  } catch {
    return text
  }
}
