// Installs the package as users do, from a tarball and from a git URL, outside the checkout, and tries each.
import assert from 'node:assert/strict'
import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, join } from 'node:path'
import { createInterface } from 'node:readline'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { promisify } from 'node:util'
import { freePorts } from '../test/support/ports.ts'
import { releaseAll } from '../test/support/scope.ts'

const ROOT = fileURLToPath(new URL('..', import.meta.url))
const TSC = join(ROOT, 'node_modules/typescript/bin/tsc')
const NOT_SOURCE = ['node_modules', 'dist', '.git', '.devnet']
const QUIET = ['--prefer-offline', '--no-audit', '--no-fund', '--loglevel=error']
// Without skipLibCheck, so that every declaration which the exports reach is checked too.
const STRICT = ['--strict', '--noEmit', '--skipDefaultLibCheck', '--target', 'es2023', '--module', 'nodenext']
const COMMAND_MS_MAX = 900_000
const DEVNET_MS_MAX = 300_000

const { devDependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'))
// What `npm run` exports would point the npm commands below at this checkout.
const env = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(FLEXBFT_|npm_(package|lifecycle|config_local_prefix))/.test(name),
  ),
)

const USES_EVERY_EXPORT = `
import { defineApp, TestChain } from 'flexbft/app'
import { Client } from 'flexbft/client'
import { parseGenesis } from 'flexbft/core'
import { startNode } from 'flexbft/node'

const app = defineApp({ name: 'a', execute: (state, payload, block) => state.set(payload, String(block.time)) })
new TestChain(app).send('key')
for (const value of [Client, parseGenesis, startNode]) if (typeof value !== 'function') throw new Error('missing')
`

// Each line would compile if a broken declaration had made its type `any`.
const MISUSES = `
// @ts-expect-error
defineApp({ name: 'a', execute: (state) => state.set('key', 7) })
// @ts-expect-error
new Client({ genesis: '', nodes: '' }).newest?.proof.nothing
// @ts-expect-error
parseGenesis({}).params.nothing
// @ts-expect-error
startNode(7)
`

async function run(cwd, command, ...args) {
  try {
    return (await promisify(execFile)(command, args, { cwd, env, timeout: COMMAND_MS_MAX })).stdout
  } catch (error) {
    throw new Error(`${error.message}${error.stdout}`)
  }
}

async function packTarball(scratch) {
  const listing = await run(ROOT, 'npm', 'pack', '--pack-destination', scratch, '--loglevel=error')
  return join(scratch, listing.trim().split('\n').at(-1))
}

/** Of the files as they are now, committed or not. */
async function makeGitUrl(scratch) {
  const repository = join(scratch, 'repository')
  cpSync(ROOT, repository, { recursive: true, filter: (path) => !NOT_SOURCE.includes(basename(path)) })
  await run(repository, 'git', 'init', '--quiet')
  await run(repository, 'git', 'add', '--all')
  const identity = ['-c', 'user.name=check', '-c', 'user.email=check@localhost', '-c', 'commit.gpgsign=false']
  await run(repository, 'git', ...identity, 'commit', '--quiet', '--message', 'Check the package')
  return `git+${pathToFileURL(repository)}`
}

async function install(folder, source) {
  mkdirSync(folder)
  writeFileSync(join(folder, 'package.json'), '{ "private": true, "type": "module" }')
  await run(folder, 'npm', 'install', source, `@types/node@${devDependencies['@types/node']}`, ...QUIET)
}

async function checkExports(folder) {
  writeFileSync(join(folder, 'uses.js'), USES_EVERY_EXPORT)
  await run(folder, process.execPath, 'uses.js')

  writeFileSync(join(folder, 'uses.ts'), USES_EVERY_EXPORT + MISUSES)
  await run(folder, process.execPath, TSC, ...STRICT, '--types', 'node', 'uses.ts')
}

async function checkBrowserTypes(folder) {
  const source = ['client', 'core'].map((name) => `export * as ${name} from 'flexbft/${name}'\n`).join('')
  writeFileSync(join(folder, 'page.ts'), source)
  await run(folder, process.execPath, TSC, ...STRICT, 'page.ts')
}

async function checkDevnet(folder) {
  const args = [
    '--no',
    '--',
    'flexbft',
    'devnet',
    '--json',
    '--dir',
    'net',
    '--base-port',
    await freePorts(8),
  ]
  // In a process group of its own, because npx does not pass a signal on.
  const devnet = spawn('npx', args.map(String), {
    cwd: folder,
    env,
    detached: true,
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  const closed = once(devnet, 'close')
  try {
    const firstLine = once(createInterface(devnet.stdout), 'line', {
      signal: AbortSignal.timeout(DEVNET_MS_MAX),
    })
    const [line] = await Promise.race([firstLine, closed.then(() => assert.fail('the devnet ended'))])
    const [first, second] = JSON.parse(line).nodes.map(({ apiUrl }) => apiUrl)

    assert.match(await (await fetch(first)).text(), /<title>.*flexbft/)
    const sent = await fetch(`${first}/v1/txs?rule=quorum:4`, { method: 'POST', body: 'name=ada' })
    assert.equal(sent.status, 200)
    const { id } = await sent.json()
    const { status } = await (await fetch(`${second}/v1/txs/${id}?rule=quorum:3`)).json()
    assert.equal(status, 'committed')
  } finally {
    if (devnet.exitCode === null) process.kill(-devnet.pid, 'SIGINT')
    await closed
  }
}

async function checkNewProject(folder) {
  const project = join(folder, 'my-app')
  await run(folder, 'npx', '--no', '--', 'flexbft', 'new', 'my-app')
  await run(project, 'npm', 'install', ...QUIET)
  await run(project, 'npm', 'run', 'typecheck')
  assert.match(await run(project, 'npm', 'test'), /pass 2/)
}

const scratch = mkdtempSync(join(tmpdir(), 'flexbft-package-'))
const startedMs = performance.now()
const passed = (what) => console.log(`${((performance.now() - startedMs) / 1000).toFixed(0)} s: ${what}`)

async function check(name, source) {
  const folder = join(scratch, name)
  await install(folder, await source)
  passed(`${name}: installed`)
  await checkExports(folder)
  passed(`${name}: the exports import and their types compile`)
  await checkDevnet(folder)
  passed(`${name}: a devnet commits`)
  return folder
}

async function checkTarball() {
  const folder = await check('tarball', packTarball(scratch))
  await checkNewProject(folder)
  passed('tarball: a new project installs, compiles and passes its test')
  await checkBrowserTypes(folder)
  passed("tarball: the client's types compile without Node's")
}

const outcomes = await Promise.allSettled([check('git', makeGitUrl(scratch)), checkTarball()])
await releaseAll()
rmSync(scratch, { recursive: true, force: true })

for (const { reason } of outcomes.filter(({ status }) => status === 'rejected')) {
  console.error(reason)
  process.exitCode = 1
}
