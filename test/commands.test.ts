import { readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { beforeAll, describe, expect, test } from 'vitest'
import {
  cliJson,
  expectComplaint,
  freePorts,
  joinTestnet,
  own,
  ROOT,
  runCli,
  spawnCli,
  startTestnet,
  type TestNode,
  type Testnet,
  tempFolder,
  waitFor,
} from './support/index.js'

describe('against a running chain', () => {
  let testnet: Testnet
  let node: TestNode
  const at = (...args) => [...args, '--node', node.url]

  beforeAll(async () => {
    testnet = await startTestnet({ validators: 2, settings: { consensus: { heartbeat: '200ms' } } })
    node = testnet.nodes[0]
  })

  test('status shows the chain, and takes host:port from a variable', async () => {
    const status = await cliJson(['status'], { env: { FLEXBFT_NODE: node.url.replace('http://', '') } })
    expect(status).toMatchObject({ chainId: testnet.genesis.chainId, peers: 1, syncing: false })
    expect((await runCli(at('status'))).stdout).toContain(`genesis    ${status.genesisHash}\n`)
  })

  test('send waits for its rule, and query reads the value under any key', async () => {
    const receipt = await cliJson(at('send', 'a/../b ?#%é=x=1', '--rule', 'sync:50ms'))
    expect((await node.get(`/v1/blocks/${receipt.height}`)).hash).toBe(receipt.blockHash)

    expect(await runCli(at('query', 'a/../b ?#%é'))).toMatchObject({ code: 0, stdout: 'x=1\n' })
    expect(await cliJson(at('query', 'absent'))).toMatchObject({ height: expect.any(Number), value: null })
  })

  test('a payload from standard input comes back as inert text, and exactly in JSON', async () => {
    const value = '\x1b[2J\x9b\nforged\u202e'
    expect((await runCli(at('send', '-'), { input: `trick=${value}` })).stdout).toMatch(
      /^committed {2}at height \d+/,
    )

    expect((await runCli(at('query', 'trick'))).stdout).toBe('\\u001b[2J\\u009b\\nforged\\u202e\n')
    const { stdout } = await runCli(at('query', 'trick', '--json'))
    expect(stdout).toMatch(/^[ -~]+\n$/)
    expect(JSON.parse(stdout).value).toBe(value)
  })

  test('an idempotency key makes two sends one transaction', async () => {
    const send = at('send', 'once=1', '--idempotency-key', 'order-7')
    const { stdout } = await runCli([...send, '--no-wait'])
    expect(stdout).toBe(`${(await cliJson(send)).id}\n`)
  })

  test('watch prints each block in order, and stops at a count or when its reader leaves', async () => {
    const { code, stdout } = await runCli(at('watch', '--from', 1, '--count', 3, '--json'))
    const events = stdout
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line))
    expect([code, ...events.map(({ event, height }) => `${event} ${height}`)]).toEqual([
      0,
      'commit 1',
      'commit 2',
      'commit 3',
    ])

    const watch = spawnCli(at('watch'))
    await watch.waitForOutput(/^commit {2}\d+ {2}[0-9a-f]{64} {2}view \d+ {2}\d+ tx$/m)
    watch.child.stdout.destroy()
    expect(await watch.exited).toMatchObject({ code: 0, stderr: '' })
  })

  test('init and start give an observer, whose restart watch rides out without a gap', async () => {
    const observer = await (await joinTestnet(testnet, [node])).start()
    await observer.send('joined=yes', 'quorum:2')
    const watch = spawnCli(['watch', '--node', observer.url, '--json'])
    await watch.waitForOutput(/\n/)

    await observer.kill()
    const { height } = await node.send('missed=yes')
    await observer.start()
    await watch.waitForOutput(new RegExp(`"height":${height + 1},`))

    const { code, stdout } = await watch.stop('SIGINT')
    const heights = stdout
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line).height)
    expect([code, heights]).toEqual([0, heights.map((_, index) => heights[0] + index)])
  })

  test.each([
    [['send', 'a=1', '--rule', 'quorum:1'], 2, /asks for 1 of 2 votes.*use quorum:2/],
    [['query', 'a', '--rule', 'sync:fast'], 2, /"sync:fast".*such as sync:200ms/],
    [['watch', '--rule', 'soon'], 2, /unknown rule "soon"; use quorum:2/],
    [['send', 'a=1', '--timeout', '5'], 2, /--timeout 5 is not a duration/],
    [['send', 'no equals sign'], 1, /refused: .*key=value/],
    [
      ['send', 'a=1', '--rule', 'sync:1h', '--timeout', '100ms'],
      1,
      /still may be; follow it at .*\/v1\/txs\/[0-9a-f]{64}/,
    ],
  ])('%j gets one line', async (args, code, pattern) => {
    expectComplaint(await runCli(at(...args)), code, pattern)
  })
})

describe('with no node there', () => {
  test.each([['status'], ['send', 'a=1'], ['query', 'a'], ['watch']])('%s says so', async (...args) => {
    const port = await freePorts(1)
    const result = await runCli([...args, '--node', `127.0.0.1:${port}`])
    expectComplaint(
      result,
      1,
      new RegExp(`cannot reach the node at http://127.0.0.1:${port}: .*start the node`),
    )
  })

  test('another kind of server is told apart', async () => {
    const port = await freePorts(1)
    const server = createServer((_, response) => response.end('<html>')).listen(port, '127.0.0.1')
    own(() => server.close())
    await waitFor('the server', () => server.listening)
    expectComplaint(
      await runCli(['status', '--node', `127.0.0.1:${port}`]),
      1,
      /does not answer as a flexbft node/,
    )
  })

  test('status loads no dependency but commander', async () => {
    const folder = tempFolder()
    const hooks = `export function resolve(name, context, next) {
      if (/^[@a-z][^:]*$/.test(name) && name !== 'commander') throw new Error('loaded ' + name)
      return next(name, context)
    }`
    writeFileSync(join(folder, 'hooks.mjs'), hooks)
    writeFileSync(
      join(folder, 'register.mjs'),
      "(await import('node:module')).register('./hooks.mjs', import.meta.url)",
    )

    const nodeArgs = ['--no-deprecation', '--import', join(folder, 'register.mjs')]
    const result = await runCli(['status', '--node', `127.0.0.1:${await freePorts(1)}`], { nodeArgs })
    expectComplaint(result, 1, /cannot reach/)
  })
})

test('--version is that of the package', async () => {
  const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'))
  expect(await runCli(['--version'])).toMatchObject({ code: 0, stdout: `${version}\n` })
})

test('testnet writes the genesis that its flags describe, and never a second one', async () => {
  const cwd = tempFolder()
  writeFileSync(join(cwd, 'state.json'), Buffer.from('\ufeff{"greeting": "grüezi"}\r\n', 'utf16le'))
  const args = [
    'testnet',
    '--out',
    'net',
    '--powers',
    '3,1,1',
    '--quorum',
    5,
    '--chain-id',
    'demo',
    '--app-state',
    'state.json',
  ]
  const { nodes } = await cliJson(
    [...args, '--state-commitment', 'running-hash', '--observers', 1, '--base-port', 9000],
    { cwd },
  )

  const text = readFileSync(join(cwd, 'net/genesis.json'), 'utf8')
  expect(JSON.parse(text)).toMatchObject({
    chainId: 'demo',
    quorum: 5,
    validators: [{ power: 3 }, { power: 1 }, { power: 1 }],
    app: { name: 'kv', state: { greeting: 'grüezi' } },
    params: { stateCommitment: 'running-hash' },
  })
  expect(nodes[3]).toMatchObject({ role: 'observer', apiPort: 9006, p2pPort: 9007, home: 'net/node3' })

  expectComplaint(await runCli(args, { cwd }), 1, /net is not empty, and nothing is overwritten/)
  expect(readFileSync(join(cwd, 'net/genesis.json'), 'utf8')).toBe(text)
})

test.each([
  [['stats'], 2, /unknown command 'stats' \(Did you mean status\?\)/],
  [['testnet'], 2, /required option '--out <dir>'/],
  [
    ['testnet', '--out', 'net', '--validators', 'four'],
    2,
    /'four' is invalid. Expected a whole number from 1 to 512/,
  ],
  [['testnet', '--out', 'net', '--quorum', '2'], 2, /2 is impossible with total power 4; expected 3 to 4/],
  [['testnet', '--out', 'net', '--validators', '3', '--powers', '1,2'], 2, /2 powers for 3 validators/],
  [['testnet', '--out', 'net', '--app', 'nope.ts'], 1, /nope.ts: there is no such file; name kv, token/],
  [['init', '--home', 'h', '--genesis', 'none.json'], 1, /cannot read none.json: there is no such file/],
  [
    ['init', '--home', 'h', '--genesis', 'g', '--peer', 'host:7701'],
    2,
    /--peer: .*"host:7701": expected a TCP multiaddr/,
  ],
  [['start', '--home', 'h'], 1, /is not a node's home.*flexbft init/],
  [['start', '--home', 'h', '--set', 'signer.gaurd=false'], 2, /did you mean "signer.guard"/],
  [['status', '--node', '/ip4/127.0.0.1/tcp/1'], 2, /Expected the URL of a node's API/],
])('%j gets one line', async (args, code, pattern) => {
  expectComplaint(await runCli(args, { cwd: tempFolder() }), code, pattern)
})
