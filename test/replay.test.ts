import { cpSync, existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import {
  cliJson,
  expectComplaint,
  runCli,
  spawnCli,
  tempFolder,
  waitFor,
  writeTestnet,
} from './support/index.js'

const BLOCKS_MIN = 150

/** The chain's app. Each part is code that runs at the start of that hook. */
function writeApp({ init = '', check = '', execute = '', endBlock = '' } = {}) {
  const file = join(tempFolder(), 'app.ts')
  const lines = [
    'export default {',
    "  name: 'notes',",
    `  init(state) { state.set('origin', 'one'); ${init} },`,
    `  check(payload) { const text = new TextDecoder().decode(payload); ${check} },`,
    `  execute(state, payload) { const text = new TextDecoder().decode(payload); ${execute}; state.set(text, text.repeat(40)) },`,
    `  endBlock(state, { height }) { state.set('height', String(height)); ${endBlock} },`,
    '}',
  ]
  writeFileSync(file, lines.join('\n'))
  return file
}

async function recordChain() {
  const settings = { consensus: { heartbeat: '10ms' } }
  const [node] = (await writeTestnet({ validators: 1, args: ['--app', writeApp()], settings })).nodes
  await node.start()
  await node.send('first')
  await node.restart()
  await node.waitForCommit(BLOCKS_MIN / 2)
  const [, marked] = await Promise.all(['a', 'b\x1b[2J', 'c'].map((payload) => node.send(payload)))
  await node.waitForCommit(Math.max(BLOCKS_MIN, marked.height + 1))
  await node.stop()
  const { head } = await cliJson(['db', 'inspect', '--home', node.home])
  return { node, marked, head }
}

const { node, marked, head } = await recordChain()

function copyHome() {
  const home = join(tempFolder(), 'home')
  cpSync(node.home, home, { recursive: true })
  return home
}

function contentsOf(folder) {
  return readdirSync(folder, { recursive: true }).map((name) => {
    const stat = statSync(join(folder, name))
    return [name, stat.mtimeMs, stat.isFile() && readFileSync(join(folder, name), 'hex')]
  })
}

function db(command, home, parts, { flags = [], env = {} } = {}) {
  return runCli(['db', command, '--home', home, '--app', writeApp(parts), ...flags], { env })
}

async function expectWholeState(home) {
  expect(await cliJson(['db', 'verify', '--home', home])).toMatchObject({ stateEntries: 6 })
  expect(readdirSync(join(home, 'data')).filter((name) => name.startsWith('state'))).toEqual(['state'])
}

test("a replay with the home's app finds no difference, changes no byte and leaves nothing behind", async () => {
  const before = contentsOf(node.home)
  const TMPDIR = tempFolder()
  const { code, stdout, stderr } = await runCli(['db', 'replay', '--home', node.home], { env: { TMPDIR } })

  expect(stdout).toContain(
    `Blocks 1 to ${head.height} of ${head.height}, with 4 transactions, execute as recorded`,
  )
  expect(stderr).toContain(`Executing block 1 of ${head.height}`)
  expect(code).toBe(0)
  expect(contentsOf(node.home)).toEqual(before)
  expect(readdirSync(TMPDIR)).toEqual([])
})

test.each([
  ['genesis', 0, { init: "state.set('origin', 'two')" }, /init leads to the state root/],
  ['genesis', 0, { init: 'null.x' }, /init failed.*app\.ts:3:/],
  ['state', 9, { endBlock: "if (height > 8) state.set('more', '1')" }, /no transaction does.*state root/],
  ['end-block', 9, { endBlock: 'if (height > 8) return 1' }, /endBlock gives another result/],
  ['block', 9, { endBlock: "if (height > 8) throw new Error('no')" }, /refused by endBlock: no/],
  ['time', 9, { endBlock: 'while (height > 8);' }, /endBlock was interrupted.*raise app\.budget/],
])('a replay reports the kind %s at height %i', async (kind, height, parts, message) => {
  const env = kind === 'time' ? { FLEXBFT_APP_BUDGET: '30ms' } : {}
  const { code, stdout } = await db('replay', node.home, parts, { flags: ['--json'], env })
  expect(JSON.parse(stdout).difference).toMatchObject({
    kind,
    height,
    message: expect.stringMatching(message),
  })
  expect(code).toBe(1)
})

test.each([
  [{ execute: "if (text[0] === 'b') state.set('more', '1')" }, /has other writes/, /Executing/],
  [{ execute: "if (text[0] === 'b') null.x" }, /is refused: Cannot read/, /execute threw.*app\.ts:5:/],
  [{ check: "if (text[0] === 'b') return false" }, /is refused: check returned false/, /Executing/],
])('a replay names the first transaction that differs under %j', async (parts, how, logged) => {
  const { code, stdout, stderr } = await db('replay', node.home, parts)
  expect(stdout).toMatch(new RegExp(`Block ${marked.height} differs: transaction \\d \\(${marked.id}\\)`))
  expect(stdout).toMatch(how)
  expect(stdout).toContain('payload  b\\u001b[2J')
  expect(stderr).toMatch(logged)
  expect(code).toBe(1)
})

test('a replay outlives what an app leaves behind, and does without a damaged state', async () => {
  const home = copyHome()
  writeFileSync(join(home, 'data/state/CURRENT'), 'damaged')
  const execute = "setInterval(() => {}, 1000); Promise.reject(new Error('stray'))"
  const { code, stderr } = await db('replay', home, { execute })
  expect(stderr).toMatch(/stored state is damaged.*left behind work.*stray/s)
  expect(code).toBe(0)
})

test('a rebuild whose app fails half way leaves every file of the state as it was', async () => {
  const home = copyHome()
  const before = contentsOf(join(home, 'data/state'))
  const { code, stderr } = await db('rebuild', home, { endBlock: 'if (height > 100) null.x' })

  expect(stderr).toMatch(/flexbft: the state is left as it was, because with this app block 101 differs/)
  expect(code).toBe(1)
  expect(contentsOf(join(home, 'data/state'))).toEqual(before)
  expect(existsSync(join(home, 'data/state.new'))).toBe(false)
})

test('Ctrl-C ends a replay, which deletes its copy', async () => {
  const TMPDIR = tempFolder()
  const endBlock = "if (height === 9) process.kill(process.pid, 'SIGINT')"
  const { code, stderr } = await db('replay', node.home, { endBlock }, { env: { TMPDIR } })
  expect(stderr).toMatch(/flexbft: stopped before block \d+; nothing has changed/)
  expect([code, readdirSync(TMPDIR)]).toEqual([1, []])
})

const KILL = "process.kill(process.pid, 'SIGKILL')"

test.each([
  ['in init', { init: KILL }],
  ['once some state is written', { endBlock: `if (height === 100) ${KILL}` }],
])('a rebuild that is killed %s leaves the old state', async (_, parts) => {
  const home = copyHome()
  const before = contentsOf(join(home, 'data/state'))
  expect(await db('rebuild', home, parts)).toMatchObject({ signal: 'SIGKILL' })
  expect(contentsOf(join(home, 'data/state'))).toEqual(before)
  await expectWholeState(home)
})

test.each([
  ['before the old state is moved', 'state', 'before'],
  ['between the two moves', 'state', 'after'],
  ['before the old state is deleted', 'state.new', 'after'],
])('a rebuild that is killed %s leaves a whole state', async (_, moved, when) => {
  const home = copyHome()
  const hook = join(tempFolder(), 'kill.cjs')
  const killIf = (time) =>
    when === time ? `if (from === ${JSON.stringify(join(home, 'data', moved))}) ${KILL}` : ''
  writeFileSync(
    hook,
    `const fs = require('node:fs/promises'), { rename } = fs
    fs.rename = async (from, to) => { ${killIf('before')}; await rename(from, to); ${killIf('after')} }
    require('node:module').syncBuiltinESMExports()`,
  )
  const killed = await runCli(['db', 'rebuild', '--home', home], { nodeArgs: ['--require', hook] })
  expect(killed).toMatchObject({ signal: 'SIGKILL' })
  await expectWholeState(home)
})

test('a replay and a node exclude each other, and a pruned home is replayed from its oldest state', async () => {
  const app = writeApp()
  const [pruning] = (
    await writeTestnet({
      validators: 1,
      args: ['--app', app],
      settings: {
        consensus: { heartbeat: '80ms' },
        storage: { retain_blocks: 10, retain_state_blocks: 100 },
      },
      editGenesis: ({ params }) => Object.assign(params, { txWindow: '10s' }),
    })
  ).nodes
  const args = ['db', 'replay', '--home', pruning.home]
  expectComplaint(await runCli(args), 1, /holds no data yet/)
  await pruning.start()
  expectComplaint(await runCli(args), 1, /already in use by another node/)
  await pruning.until('to prune', async () => (await pruning.request('/v1/blocks/1')).status === 410)
  // A commit takes a synced write, so the pruning is on disk after it.
  await pruning.send('later')
  await pruning.kill()

  const before = contentsOf(pruning.home)
  const report = await cliJson(args)
  expect(report).toMatchObject({
    start: 'stored-state',
    blocks: report.head - report.from + 1,
    difference: null,
  })
  expect(report.blocks).toBeGreaterThanOrEqual(100)
  const { stdout } = await db('replay', pruning.home, { endBlock: 'return 1' })
  expect(stdout).toMatch(
    new RegExp(`blocks 1 to ${report.from - 1} are not checked.*Block ${report.from} differs`, 's'),
  )
  expect(contentsOf(pruning.home)).toEqual(before)

  const paused = spawnCli(
    [...args, '--app', writeApp({ endBlock: "process.kill(process.pid, 'SIGSTOP')" })],
    {
      env: { TMPDIR: tempFolder() },
    },
  )
  await waitFor('the replay to begin', () => paused.stderr.includes('Executing'))
  expectComplaint(await pruning.spawn().exited, 1, /already in use/)
})
