import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { cliJson, expectComplaint, freePorts, runCli, TestNode, tempFolder } from './support/index.js'

test('three operators go from their own keys to a running chain, and nothing is overwritten', async () => {
  const folder = tempFolder()
  const entries = join(folder, 'entries')
  const genesis = join(folder, 'genesis.json')
  const port = await freePorts(6)
  const operators = ['ada', 'Zoë Li', 'bob'].map((name, index) => {
    const apiPort = port + 2 * index
    return { name, apiPort, home: join(folder, name), apiUrl: `http://127.0.0.1:${apiPort}` }
  })
  const entry = ({ name, home, apiPort }, out = join(entries, `${name}.json`)) => [
    ...['entry', '--home', home, '--chain-id', 'guild', '--name', name, '--out', out],
    ...['--address', `/ip4/127.0.0.1/tcp/${apiPort + 1}`],
  ]
  const assemble = (out, ...flags) => ['genesis', entries, '--chain-id', 'guild', '--out', out, ...flags]
  const init = ({ home, apiPort }) => [
    'init',
    '--home',
    home,
    '--genesis',
    genesis,
    '--entries',
    entries,
    '--api-port',
    apiPort,
  ]

  const made = await Promise.all(operators.map((operator) => cliJson(entry(operator))))
  const { stdout } = await runCli(assemble(genesis))
  const homes = await Promise.all(operators.map((operator) => cliJson(init(operator))))
  expect(stdout).toMatch(/quorum:3 +2 +0/)
  for (const { role, genesisHash } of homes) {
    expect(role).toBe('validator')
    expect(stdout).toContain(`Genesis hash ${genesisHash}`)
  }

  const shared = [genesis, ...readdirSync(entries).map((name) => join(entries, name))].map((path) =>
    readFileSync(path),
  )
  const keyFiles = operators.flatMap(({ home }) =>
    ['validator', 'identity'].map((kind) => join(home, `keys/${kind}.json`)),
  )
  for (const path of keyFiles) {
    expect(statSync(path).mode & 0o777).toBe(0o600)
    expect(shared.join()).not.toContain(JSON.parse(readFileSync(path, 'utf8')).seed)
  }

  const [ada] = operators
  const { time } = JSON.parse(readFileSync(genesis, 'utf8'))
  const [sameOut, sameGenesis, sameHome, badQuorum, again, repeated] = await Promise.all([
    runCli(entry(ada)),
    runCli(assemble(genesis)),
    runCli(init(ada)),
    runCli(assemble(join(folder, 'bad.json'), '--quorum', 1)),
    cliJson(entry(ada, join(folder, 'again.json'))),
    cliJson(assemble(join(folder, 'repeated.json'), '--time', time)),
  ])
  expectComplaint(sameOut, 1, /never overwritten/)
  expectComplaint(sameGenesis, 1, /genesis.json/)
  expectComplaint(sameHome, 1, /is a home already/)
  expectComplaint(badQuorum, 1, /quorum: 1 is impossible with total power 3/)
  expect(existsSync(join(folder, 'bad.json'))).toBe(false)
  expect(again).toEqual(made[0])
  expect(repeated.genesisHash).toBe(homes[0].genesisHash)

  const nodes = await Promise.all(operators.map((operator) => new TestNode(operator).start()))
  const { height } = await nodes[0].send('city=rome', 'quorum:n')
  await nodes[2].waitForCommit(height)
  expect(await nodes[2].query('city')).toBe('rome')
})

test('a sentry has a peer id before there is a genesis, and keeps it', async () => {
  const identity = () => cliJson(['key', 'identity', '--home', home])
  const home = tempFolder()
  const first = await identity()
  expect(first).toEqual({ peerId: expect.stringMatching(/^12D3KooW/), validator: null })
  expect(await identity()).toEqual(first)
})
