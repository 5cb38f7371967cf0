/** The state in pieces, each of which can be checked by itself against a hash from the piece above. */
import { latin1, type StateKey } from '@flexbft/app'
import { countBranches, type Hash, type StateChunk, stateNode, ZERO_HASH } from '@flexbft/core'
import type { StatePart } from '../../store.js'
import { Memory } from '../log/memory.js'
import { changesOf } from './changes.js'
import { HEX_DIGITS, hashOf } from './digest.js'
import { ENTRY_BYTES, setHashes, subtreeDigest, valueLengthAt } from './entries.js'
import { branchesOf, type Subtree } from './subtree.js'
import { VALUE_OVERHEAD_BYTES, type ValueRecords } from './value-records.js'

const CHUNK_ENTRIES_MAX = 1024
/** A single entry may be larger. */
const CHUNK_BYTES_MAX = 1024 * 1024

type EntryAt = [memory: Memory, at: number]

/** Undefined unless there is a subtree exactly where these digits lead. */
export function chunkOf(
  top: Subtree | undefined,
  values: ValueRecords,
  path: string,
): StateChunk | undefined {
  let subtree = top
  for (const character of path) {
    const children = subtree?.children()
    subtree = children?.find(({ digit }) => HEX_DIGITS[digit] === character)?.open()
  }
  if (subtree === undefined) return undefined

  const entries = entriesIfFew(subtree)?.map(([memory, at]) => {
    const { key, value } = values.read(memory, at)
    return { key: Buffer.from(key, 'latin1'), value }
  })
  if (entries !== undefined) return { type: 'entries', entries }

  const children = subtree.children()
  const hashes = children.map((child) => hashOf(child.digest()))
  return { type: 'branches', branches: branchesOf(children), hashes }
}

/** What a chunk holds, or undefined when it is not the part's. */
export function verifyChunk(
  part: StatePart,
  chunk: StateChunk,
): { readonly parts: StatePart[]; readonly values: Map<StateKey, Uint8Array> } | undefined {
  if (chunk.type === 'entries') {
    const values = new Map(chunk.entries.map(({ key, value }) => [latin1(key), value]))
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
function entriesIfFew(subtree: Subtree): EntryAt[] | undefined {
  const found: EntryAt[] = []
  let bytes = 0
  for (const entry of entriesUnder(subtree)) {
    bytes += valueLengthAt(...entry) - VALUE_OVERHEAD_BYTES
    const count = found.push(entry)
    if (count > CHUNK_ENTRIES_MAX || (count > 1 && bytes > CHUNK_BYTES_MAX)) return undefined
  }
  return found
}

function* entriesUnder(subtree: Subtree): Generator<EntryAt> {
  const { entries } = subtree
  if (entries === undefined) for (const child of subtree.children()) yield* entriesUnder(child.open())
  else for (let at = entries.from; at < entries.to; at += ENTRY_BYTES) yield [entries.memory, at]
}

/** The hash of the subtree at `path` that holds exactly these entries; undefined if one lies elsewhere. */
function subtreeHash(path: string, values: ReadonlyMap<StateKey, Uint8Array>): Hash | undefined {
  if (values.size === 0) return ZERO_HASH
  const memory = new Memory(values.size * ENTRY_BYTES)
  for (const [index, { keyHash, leaf }] of changesOf(values).entries()) {
    if (leaf === null || !hashOf(keyHash).startsWith(path)) return undefined
    setHashes(memory, index * ENTRY_BYTES, keyHash, leaf)
  }
  return hashOf(subtreeDigest(memory, 0, memory.length, path.length))
}
