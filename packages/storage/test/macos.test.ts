import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { firstRecord } from '@flexbft/core'
import { expect, onTestFinished, test } from 'vitest'
import { testChain } from '../../core/test/support/keys.js'
import { openStore } from '../src/index.js'
import { temporaryFolder } from './support/blocks.js'
import { watchSyncs } from './support/syncs.js'

const { chain } = testChain()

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
