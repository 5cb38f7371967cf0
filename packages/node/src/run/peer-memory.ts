import { existsSync } from 'node:fs'
import type { PeerMemory } from '@flexbft/network'
import { z } from 'zod'
import { jsonFileText, readJsonFile, writeFileAtomic } from '../files/index.js'

const peersFile = z.strictObject({ version: z.literal(1), addresses: z.array(z.string()) })

export function peerMemoryAt(path: string): PeerMemory {
  return {
    load: () => (existsSync(path) ? readJsonFile(path, peersFile).addresses : []),
    save: (addresses) => writeFileAtomic(path, jsonFileText({ version: 1, addresses }), { replace: true }),
  }
}
