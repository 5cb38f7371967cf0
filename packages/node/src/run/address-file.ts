import { existsSync } from 'node:fs'
import type { AddressStore } from '@flexbft/network'
import { z } from 'zod'
import { jsonFileText, readJsonFile, writeFileAtomic } from '../files/index.js'

const peersFile = z.strictObject({ version: z.literal(1), addresses: z.array(z.string()) })

export function addressFileAt(path: string): AddressStore {
  return {
    load: () => (existsSync(path) ? readJsonFile(path, peersFile).addresses : []),
    save: (addresses) => writeFileAtomic(path, jsonFileText({ version: 1, addresses }), { replace: true }),
  }
}
