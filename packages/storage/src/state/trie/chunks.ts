/** The state in pieces, each of which can be checked by itself against a hash from the piece above. */
import type { StateKey, StateView } from '@flexbft/app'
import { countBranches, type StateChunk, stateNode } from '@flexbft/core'
import { corruption, showKey } from '../../disk/corruption.js'
import type { StatePart } from '../../store.js'
import { keysUnder, rootOf, subtreeAt, subtreeHash } from './trie.js'
import { childAt, HEX_DIGITS, type Subtree, type TrieNodes } from './trie-nodes.js'

type ValueReader = Pick<StateView, 'get'>

const CHUNK_ENTRIES_MAX = 1024
/** A single entry may be larger. */
const CHUNK_BYTES_MAX = 1024 * 1024

/** `state` holds the values that `top` commits to. */
export function chunkOf(
  nodes: TrieNodes,
  top: Subtree | undefined,
  state: ValueReader,
  path: string,
): StateChunk | undefined {
  const subtree = /^[0-9a-f]*$/.test(path) ? subtreeAt(nodes, top, path) : undefined
  if (subtree === undefined) return undefined

  const { ref } = subtree
  const entries = entriesOf(state, keysUnder(nodes, ref, path), typeof ref === 'string')
  if (entries !== undefined || typeof ref === 'string') return entries

  const node = nodes.load(ref, path)
  const hashes = [...HEX_DIGITS].flatMap((_, digit) => childAt(node, digit) ?? []).map(rootOf)
  return { type: 'branches', branches: node.branches, hashes }
}

/** What a chunk holds, or undefined when it is not the part's. */
export function verifyChunk(
  part: StatePart,
  chunk: StateChunk,
): { readonly parts: StatePart[]; readonly values: Map<StateKey, Uint8Array> } | undefined {
  if (chunk.type === 'entries') {
    const values = new Map(
      chunk.entries.map(({ key, value }) => [Buffer.from(key).toString('latin1'), value]),
    )
    return subtreeHash(part.path, values) === part.hash ? { parts: [], values } : undefined
  }

  const { branches, hashes } = chunk
  const isWellFormed = branches <= 0xffff && countBranches(branches) === hashes.length
  if (!isWellFormed || stateNode(branches, hashes) !== part.hash) return undefined
  const digits = [...HEX_DIGITS].filter((_, digit) => (branches & (1 << digit)) !== 0)
  return {
    parts: hashes.map((hash, index) => ({ path: part.path + digits[index], hash })),
    values: new Map(),
  }
}

/** Undefined when they are too many for one chunk. */
function entriesOf(state: ValueReader, source: Iterable<StateKey>, isLeaf: boolean): StateChunk | undefined {
  const keys: StateKey[] = []
  for (const key of source) if (keys.push(key) > CHUNK_ENTRIES_MAX) return undefined

  let bytes = 0
  const entries: { key: Uint8Array; value: Uint8Array }[] = []
  for (const key of keys) {
    const value = state.get(key)
    if (value === undefined) throw corruption('state', `the value of ${showKey(key)} is missing`)
    bytes += key.length + value.length
    if (bytes > CHUNK_BYTES_MAX && !isLeaf) return undefined
    entries.push({ key: Buffer.from(key, 'latin1'), value })
  }
  return { type: 'entries', entries }
}
