import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { firstRecord } from '@flexbft/core'
import { expect, onTestFinished, test } from 'vitest'
import { testChain } from '../../core/test/support/keys.js'
import { openStore, type Store } from '../src/index.js'
import { temporaryFolder } from './support/blocks.js'
import { type SyncedFile, watchSyncs } from './support/syncs.js'

const { chain } = testChain()

/** The files in `chain/` that Node syncs while `write` runs, as if on `platform`. */
async function syncedBy(platform: string, write: (store: Store) => Promise<void>): Promise<string[]> {
  const directory = temporaryFolder()
  const store = await openStore({ directory, chain })
  onTestFinished(() => store.close())
  await store.state.reset(new Map())
  await store.write(firstRecord(chain))

  const real = process.platform
  Object.defineProperty(process, 'platform', { value: platform })
  onTestFinished(() => void Object.defineProperty(process, 'platform', { value: real }))
  const synced = await watchSyncs(join(directory, 'format.json'))
  await write(store)

  const nameOf = (file: SyncedFile): string | undefined =>
    readdirSync(join(directory, 'chain')).find((name) => {
      const { ino, size } = statSync(join(directory, 'chain', name))
      return ino === file.ino && size === file.size
    })
  return synced.map((file) => nameOf(file)?.replace(/^\d+/, '') ?? 'a file that has since changed')
}

test.each(['darwin', 'linux'])('on %s, Node syncs the journal with a signing record', async (platform) => {
  expect(await syncedBy(platform, (store) => store.write(firstRecord(chain)))).toEqual(['journal'])
})

test.each([
  ['darwin', ['.values', '.log']],
  ['linux', ['.values']],
])('on %s, for a signing record beside a large value, Node syncs %j', async (platform, files) => {
  const synced = await syncedBy(platform, (store) => {
    store.setMeta('large', new Uint8Array(40_000))
    return store.write(firstRecord(chain))
  })
  expect(synced).toEqual(files)
})
