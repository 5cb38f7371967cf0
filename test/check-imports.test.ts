import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { ROOT, runCli, tempFolder } from './support/index.js'

test('the import check names each import that the package table forbids, and no other', async () => {
  const root = tempFolder()
  writeFileSync(join(root, 'package.json'), '{ "dependencies": { "zod": "4" }, "devDependencies": {} }')
  const sources = {
    core: ['@flexbft/app', 'node:fs', 'left-pad', '../../app/src/index.js', 'zod', './own.js'],
    storage: ['@flexbft/network', '@flexbft/app', 'node:fs'],
  }
  for (const [name, imports] of Object.entries(sources)) {
    mkdirSync(join(root, 'packages', name, 'src'), { recursive: true })
    writeFileSync(
      join(root, 'packages', name, 'src/index.ts'),
      imports.map((from) => `import '${from}'\n`).join(''),
    )
  }

  const { code, stderr } = await runCli([root], { script: join(ROOT, 'scripts/check-imports.mjs') })
  expect(code).toBe(1)
  expect([...stderr.matchAll(/'(.+)'/g)].map(([, name]) => name)).toEqual([
    ...sources.core.slice(0, 4),
    '@flexbft/network',
  ])
})

test('the import check names a cycle between files, also one of types alone', async () => {
  const root = tempFolder()
  const folder = join(root, 'packages/core/src')
  mkdirSync(folder, { recursive: true })
  writeFileSync(join(root, 'package.json'), '{}')
  for (const [name, next] of ['ab', 'bc', 'cb'])
    writeFileSync(join(folder, `${name}.ts`), `import type { T } from './${next}.js'\n`)

  const { code, stderr } = await runCli([root], { script: join(ROOT, 'scripts/check-imports.mjs') })
  expect([code, stderr.match(/\w\.ts/g)]).toEqual([1, ['b.ts', 'c.ts', 'b.ts']])
})
