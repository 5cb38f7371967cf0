import { type Genesis, genesisSchema } from '@flexbft/core'
import { readJsonFile } from './read.js'

export function readGenesisFile(path: string): Genesis {
  return readJsonFile(path, genesisSchema)
}

/** The text of a JSON file that people will read. */
export function jsonFileText(value: unknown): string {
  return `${JSON.stringify(value, undefined, 2)}\n`
}
