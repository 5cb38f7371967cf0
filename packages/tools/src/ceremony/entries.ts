/** The entries of one ceremony, taken together. */
import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { FORMAT_LIMITS } from '@flexbft/core'
import { OperatorError } from '@flexbft/node/text'
import { type Entry, readEntry } from './entry.js'

/** `paths` are files, or folders of .json files. Sorted by name, so that whoever assembles gets one genesis. */
export function readEntries(paths: readonly string[], chainId: string): Entry[] {
  const files = paths.flatMap(filesAt)
  if (files.length > FORMAT_LIMITS.validators) {
    throw new OperatorError(
      `${files.length} entries; a chain has at most ${FORMAT_LIMITS.validators} validators`,
    )
  }

  const read: { file: string; entry: Entry }[] = []
  for (const file of files) {
    const entry = readEntry(file, chainId)
    for (const earlier of read) {
      const conflict = conflictOf(earlier.entry, entry)
      if (conflict !== undefined)
        throw new OperatorError(`${earlier.file} and ${file}: ${conflict}; keep one`)
    }
    read.push({ file, entry })
  }
  return read.map(({ entry }) => entry).sort((a, b) => (a.name < b.name ? -1 : 1))
}

function conflictOf(a: Entry, b: Entry): string | undefined {
  if (a.publicKey === b.publicKey) return `"${a.name}" and "${b.name}" have the same key`
  return normalizedName(a.name) === normalizedName(b.name)
    ? `two validators are named "${b.name}"`
    : undefined
}

/** Names that differ only in case or spacing would be mistaken for each other. */
function normalizedName(name: string): string {
  return name.normalize('NFKC').toLowerCase().replaceAll(' ', '')
}

function filesAt(path: string): string[] {
  if (!statSync(path, { throwIfNoEntry: false })?.isDirectory()) return [path]

  const names = readdirSync(path).filter((name) => /^[^.].*\.json$/i.test(name))
  if (names.length === 0) throw new OperatorError(`${path} holds no .json file; put the entries there`)
  return names.sort().map((name) => join(path, name))
}
