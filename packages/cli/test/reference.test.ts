import { readdirSync, readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { referencePages } from '../../../scripts/reference.js'

test.each(referencePages())('$path matches the code', ({ actual, expected }) => {
  expect(actual, 'run `npm run docs`').toBe(expected)
})

test('docs/cli.md lists exactly the codes that the doctor can report', () => {
  const folder = new URL('../../tools/src/doctor/', import.meta.url)
  const source = readdirSync(folder).map((name) => readFileSync(new URL(name, folder), 'utf8'))
  const reported = [...source.join().matchAll(/(?:problem|warning|report)\(\s*'([a-z-]+)'/g)].map(
    ([, code]) => code,
  )

  const page = readFileSync(new URL('../../../docs/cli.md', import.meta.url), 'utf8')
  const table = page.split('## What the doctor finds')[1].split('<!--')[0]
  const firstCells = table.split('\n').map((row) => row.split('|')[1] ?? '')
  const listed = [...firstCells.join().matchAll(/`([a-z-]+)`/g)].map(([, code]) => code)

  expect(new Set(listed)).toEqual(new Set(reported))
})
