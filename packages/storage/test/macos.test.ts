import { fstatSync, readdirSync, statSync } from 'node:fs'
import { open } from 'node:fs/promises'
import { join } from 'node:path'
import { firstRecord } from '@flexbft/core'
import { expect, onTestFinished, test, vi } from 'vitest'
import { testChain } from '../../core/test/support/keys.js'
import { openStore } from '../src/index.js'
import { temporaryFolder } from './support/blocks.js'

const { chain } = testChain()

/** The inode and size of each file at the time when a sync of Node's, a full one on macOS, has ended. */
async function watchSyncs(someFile) {
  const handle = await open(someFile)
  await handle.close()
  const prototype = Object.getPrototypeOf(handle)
  const { datasync } = prototype
  const synced = []
  const spy = vi.spyOn(prototype, 'datasync').mockImplementation(async function () {
    const { ino, size } = fstatSync(this.fd)
    await datasync.call(this)
    synced.push({ ino, size })
  })
  onTestFinished(() => spy.mockRestore())
  return synced
}

test.each([
  ['darwin', 1],
  ['linux', 0],
])('on %s, the log with a signing record gets %i more syncs than LevelDB makes', async (platform, count) => {
  const directory = temporaryFolder()
  const store = await openStore({ directory, chain })
  onTestFinished(() => store.close())
  await store.state.reset(new Map())
  await store.write(firstRecord(chain))

  const real = process.platform
  Object.defineProperty(process, 'platform', { value: platform })
  onTestFinished(() => Object.defineProperty(process, 'platform', { value: real }))
  const synced = await watchSyncs(join(directory, 'format.json'))
  await store.write(firstRecord(chain))

  const log = readdirSync(join(directory, 'chain')).find((name) => name.endsWith('.log'))
  const { ino, size } = statSync(join(directory, 'chain', log))
  expect(synced).toEqual(Array(count).fill({ ino, size }))
})
