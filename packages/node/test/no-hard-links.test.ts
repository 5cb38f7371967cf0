import { statSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test, vi } from 'vitest'
import { writeFileAtomic } from '../src/files/index.js'
import { scratchFolder } from './support/scratch.js'

const syncedInodes = vi.hoisted(() => [])

vi.mock('node:fs', async (original) => {
  const fs = await original()
  return {
    ...fs,
    linkSync() {
      throw Object.assign(new Error('operation not supported'), { code: 'ENOTSUP' })
    },
    fsyncSync(descriptor) {
      fs.fsyncSync(descriptor)
      syncedInodes.push(fs.fstatSync(descriptor).ino)
    },
  }
})

test('on a file system without hard links, the copy that is kept is synced', () => {
  const path = join(scratchFolder(), 'validator.json')
  writeFileAtomic(path, '{}', { mode: 0o600 })
  expect(syncedInodes).toContain(statSync(path).ino)
})
