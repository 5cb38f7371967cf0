import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { expect, it, onTestFinished } from 'vitest'
import { AppError, kv, loadApp, NotYet, token } from '../src/index.js'

function folderWith(files) {
  const folder = mkdtempSync(join(tmpdir(), "flexbft é #'app-"))
  onTestFinished(() => rmSync(folder, { recursive: true }))
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true })
    writeFileSync(join(folder, name), text)
  }
  return folder
}

it('knows the built-in apps', async () => {
  expect(await loadApp('kv', '/nowhere')).toBe(kv)
  expect(await loadApp('token', '/nowhere')).toBe(token)
})

it('loads TypeScript with its imports, and the running flexbft/app, where nothing is installed', async () => {
  const folder = folderWith({
    'app.ts': `\ufeffimport { defineApp, NotYet, type State } from 'flexbft/app'\r
      import { price } from './lib/price.js'
      enum Kind { Ticket = 7 }
      export default defineApp({ name: await 'shop', execute: (_: State) => [Kind.Ticket, price, NotYet] })`,
    'lib/price.ts': `import { readFileSync } from 'node:fs'
      export const price: string = readFileSync(new URL('./price.txt', import.meta.url), 'utf8')`,
    'lib/price.txt': '12',
  })
  expect((await loadApp('./app.ts', folder)).execute()).toEqual([7, '12', NotYet])
})

it.each([
  ['app.js', "import one from 'one'; export default { name: 'a', execute: () => one }"],
  ['app.cjs', "require('node:os'); module.exports = { name: 'a', execute: () => require('one') }"],
  ['app.cjs', "exports.__esModule = true; exports.default = { name: 'a', execute: () => require('one') }"],
  ['app.mjs', "import one from 'one'; export default new (class { name = 'a'; execute() { return one } })()"],
])('loads %s with an installed package', async (name, source) => {
  const folder = folderWith({ [name]: source, 'node_modules/one/index.js': 'module.exports = 1' })
  expect((await loadApp(join(folder, name), '/')).execute()).toBe(1)
})

it('gives separate instances, also at the same time', async () => {
  const folder = folderWith({ 'a.js': "let n = 0; export default { name: 'a', execute: () => ++n }" })
  const apps = await Promise.all([loadApp('a.js', folder), loadApp('a.js', folder)])
  expect(apps.map((app) => app.execute())).toEqual([1, 1])
})

it.each([
  [undefined, /no such file; name kv, token/],
  ['\nexport default { name: }', /app\.ts:2:24: Unexpected/],
  ["import x from 'absent'; export default x", /Could not resolve "absent"/],
  ["import { nope } from 'flexbft/app'; export default nope", /No matching export .* "nope"/],
  ['', /default export is missing/],
  ["export const app = { name: 'a', execute() {} }", /default export is missing/],
  ['export default () => ({})', /is no app/],
  ['export default { execute() {} }', /"name" must be a string/],
  ["export default { name: 'a' }", /"execute" must be a function, not undefined/],
  ["export default { name: 'a', execute() {}, query: 3 }", /"query" must be a function, not number/],
  ["export default { name: 'a', execute() {}, chekc() {} }", /did you mean "check"/],
  ["throw new Error('first\\nsecond')", /first second$/],
])('says in one line what is wrong with %j', async (source, reason) => {
  const folder = folderWith(source === undefined ? {} : { 'app.ts': source })
  const error = await loadApp('app.ts', folder).catch((thrown) => thrown)

  expect(error).toBeInstanceOf(AppError)
  expect(error.message).toContain(join(folder, 'app.ts'))
  expect(error.message).toMatch(reason)
  expect(error.message).not.toContain('\n')
})
