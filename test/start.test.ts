import { execFileSync, spawnSync } from 'node:child_process'
import {
  appendFileSync,
  copyFileSync,
  mkdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { expect, test } from 'vitest'
import {
  cliJson,
  expectComplaint,
  freePorts,
  occupy,
  ROOT,
  runCli,
  spawnCli,
  tempFolder,
  writeTestnet,
} from './support/index.js'

const COUNTER = `export default {
  name: 'counter',
  execute(state: any): void { state.set('count', String(Number(read(state)) + 1)) },
  query: (state: any): string => read(state),
}
const read = (state: any): string => new TextDecoder().decode(state.get('count'))`

async function loneValidator(options = {}) {
  const testnet = await writeTestnet({ validators: 1, ...options })
  return { testnet, node: testnet.nodes[0], keyPath: join(testnet.nodes[0].home, 'keys/validator.json') }
}

const failedStart = (node, ...args) => runCli(['start', '--home', node.home, ...args])

test('a node logs JSON without its keys, locks its home, and stops cleanly on either signal', async () => {
  const { node } = await loneValidator({ settings: { log: { level: 'debug' } } })
  await node.start()
  await node.send('name=ada')
  expectComplaint(
    await failedStart(node),
    1,
    /the home .*node0 is already in use by another process; stop that one/,
  )
  expect(await node.program.stop('SIGINT')).toMatchObject({ code: 0, stderr: '' })

  await node.start()
  expect(await node.query('name')).toBe('ada')
  expect(await node.stop()).toMatchObject({ code: 0, stderr: '' })

  expect(node.logs).toContainEqual(
    expect.objectContaining({ level: 'info', msg: 'node started', api: node.url }),
  )
  for (const name of ['validator', 'identity']) {
    const path = join(node.home, `keys/${name}.json`)
    expect(statSync(path).mode & 0o777).toBe(0o600)
    expect(node.output).not.toContain(JSON.parse(readFileSync(path, 'utf8')).seed)
  }
})

test.each([
  ['API', 0, /API cannot listen on .*in use.*api\.port/],
  ['libp2p', 1, /cannot listen for peers on .*in use/],
])('a taken %s port gets one line', async (_, offset, pattern) => {
  const { testnet, node } = await loneValidator()
  await occupy(testnet.basePort + offset)
  const result = await failedStart(node)
  expectComplaint(result, 1, pattern)
  expect(result.stderr).toContain(String(testnet.basePort + offset))
})

test('a wrong file in the home gets one line', async () => {
  const [{ node }, other] = await Promise.all([loneValidator(), loneValidator()])
  const app = join(tempFolder(), 'app.ts')
  writeFileSync(app, COUNTER)
  expectComplaint(await failedStart(node, '--app', app), 1, /is named "counter", but this chain runs "kv"/)

  copyFileSync(other.testnet.genesisPath, join(node.home, 'genesis.json'))
  rmSync(join(node.home, 'data'), { recursive: true, force: true })
  await node.start()
  await node.waitForLog(/validator.json is no validator's so far; this node observes/)
  await node.stop()

  appendFileSync(join(node.home, 'config.toml'), 'levle = "debug"\n')
  expectComplaint(await failedStart(node), 1, /config.toml: log.levle: unknown key; did you mean "level"\?/)
  expectComplaint(
    await runCli(['start', '--home', other.testnet.dir]),
    1,
    /name one of the homes in it, such as .*node0/,
  )
})

test('a flag beats a variable, which beats the file', async () => {
  const { node } = await loneValidator()
  const port = await freePorts(2)
  const env = { FLEXBFT_API_PORT: String(port), FLEXBFT_LOG_FORMAT: 'text' }
  const program = node.spawn({ env, args: ['--api-port', port + 1] })
  await program.waitForOutput(new RegExp(`INFO {2}node started .* api=http://127.0.0.1:${port + 1} `))
})

test('a home with its own app moves to a path with spaces and accents', async () => {
  const cwd = tempFolder()
  writeFileSync(join(cwd, 'app.ts'), COUNTER)
  const { node } = await loneValidator({ args: ['--app', join(cwd, 'app.ts')] })
  await node.start()
  await node.send('tick')
  await node.stop()

  mkdirSync(join(node.home, 'mon app'))
  renameSync(join(cwd, 'app.ts'), join(node.home, 'mon app/é.ts'))
  const moved = join(cwd, "Zoë's nœud #1 100%")
  renameSync(node.home, moved)
  node.home = moved
  const config = readFileSync(join(moved, 'config.toml'), 'utf8').replace(
    /^module = .*$/m,
    'module = "mon app/é.ts"',
  )
  writeFileSync(
    join(moved, 'config.toml'),
    Buffer.from(`\ufeff${config.replaceAll('\n', '\r\n')}`, 'utf16le'),
  )

  await node.start()
  await node.send('tick')
  expect(await node.query('count')).toBe('2')
})

test('an encrypted key signs only with its passphrase, and decrypts to what it was', async () => {
  const { node, keyPath } = await loneValidator()
  const plain = readFileSync(keyPath, 'utf8')
  const key = (...args) => ['key', ...args, '--home', node.home]
  const env = { FLEXBFT_PASSPHRASE: 'correct hörse' }
  const file = join(tempFolder(), 'passphrase.txt')
  writeFileSync(file, '\ufeffcorrect hörse\r\n')

  expectComplaint(await runCli(key('encrypt')), 1, /no passphrase was given/)
  expect(await runCli(key('encrypt'), { env })).toMatchObject({ code: 0 })
  expect(readFileSync(keyPath, 'utf8')).not.toContain(JSON.parse(plain).seed)
  expect(statSync(keyPath).mode & 0o777).toBe(0o600)
  expect((await cliJson(key('show'))).validator).toEqual({
    publicKey: JSON.parse(plain).publicKey,
    encrypted: true,
  })

  expectComplaint(await failedStart(node), 1, /is encrypted; give its passphrase with --passphrase-file/)
  expectComplaint(
    await node.spawn({ env: { FLEXBFT_PASSPHRASE: 'wrong' } }).exited,
    1,
    /passphrase does not open/,
  )
  await node.start({ args: ['--passphrase-file', file] })
  await node.send('signed=yes')

  expect(await runCli(key('decrypt', '--passphrase-file', file))).toMatchObject({ code: 0 })
  expect(readFileSync(keyPath, 'utf8')).toBe(plain)
})

test('a closed standard output does not stop the node', async () => {
  const { node } = await loneValidator()
  node.spawn().child.stdout.destroy()
  await node.waitForCommit(1)
  await node.send('alive=yes')
  expect(await node.stop()).toMatchObject({ code: 0, stderr: '' })
})

test('embedded nodes, started or failed, leave nothing that keeps the process alive', async () => {
  const { nodes } = await writeTestnet({ validators: 2 })
  const script = join(tempFolder(), 'embed.mjs')
  writeFileSync(
    script,
    `import { startNode } from '${pathToFileURL(join(ROOT, 'dist/node.js'))}'
    const homes = process.argv.slice(2)
    const start = (home, api) => startNode({ home, settings: { api, log: { level: 'silent' } } })

    const first = await start(homes[0])
    await start(homes[1], { port: Number(new URL(first.apiUrl).port) }).catch((error) => console.log(error.name))
    const second = await start(homes[1], { port: 0 })
    console.log((await fetch(second.apiUrl + '/v1/txs?rule=sync:10ms', { method: 'POST', body: 'a=1' })).status)
    await Promise.all([first.stop(), first.stop(), second.stop(), first.stopped, second.stopped])

    // Only something left open can make this fire.
    setTimeout(() => console.log('still open:', process.getActiveResourcesInfo()), 3000).unref()`,
  )
  const result = await spawnCli(
    nodes.map(({ home }) => home),
    { script },
  ).exited
  expect(result).toMatchObject({ code: 0, stdout: 'ListenError\n200\n', stderr: '' })
})

const hasPrlimit = spawnSync('prlimit', ['--version']).status === 0

test.runIf(hasPrlimit)(
  'a disk that takes no writes means 503 until it is mended, and nothing is lost',
  async () => {
    const { node } = await loneValidator()
    await node.start()
    const before = await node.send('before=1')
    const limitFileBytes = (limit) => execFileSync('prlimit', [`--pid=${node.pid}`, `--fsize=${limit}:`])

    limitFileBytes(1)
    await node.waitForLog(/the disk has failed, so nothing is signed/)
    await node.waitForLog(/still waiting for the disk/)
    expect(await node.request('/v1/status')).toMatchObject({
      status: 503,
      body: { error: { message: expect.stringContaining('disk has failed') } },
    })
    expect((await node.request('/health')).status).toBe(200)
    const { stdout } = await runCli(['doctor', '--node', node.url, '--json'])
    expect(JSON.parse(stdout).findings).toMatchObject([{ code: 'unavailable' }])

    limitFileBytes('unlimited')
    await node.waitForLog(/the disk works again/)
    await node.send('after=2')
    expect((await node.get(`/v1/blocks/${before.height}`)).hash).toBe(before.blockHash)
    expect([await node.query('before'), node.runs.length]).toEqual(['1', 1])
  },
)
