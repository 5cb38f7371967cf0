import { spawnSync } from 'node:child_process'
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { scratchFolder } from './support/scratch.js'

// A limit on the size of files cuts a write short, as a filling disk does.
test.skipIf(process.platform === 'win32')('a write that is cut short fails, and the old file stays', () => {
  const folder = scratchFolder()
  const path = join(folder, 'validator.json')
  writeFileSync(path, 'old')

  const script = `
    import { writeFileAtomic } from '${new URL('../src/files/atomic.ts', import.meta.url)}'
    writeFileAtomic(${JSON.stringify(path)}, 'x'.repeat(4 << 20), { replace: true })`
  const node = [process.execPath, '--import', 'tsx', '--input-type=module', '--eval', script]
  const { stderr } = spawnSync('sh', ['-c', 'ulimit -f 2048 && exec "$@"', 'sh', ...node], {
    encoding: 'utf8',
  })

  expect(stderr).toContain(`cannot write ${path}: EFBIG`)
  expect([readdirSync(folder), readFileSync(path, 'utf8')]).toEqual([['validator.json'], 'old'])
})
