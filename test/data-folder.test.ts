import { execFileSync, spawnSync } from 'node:child_process'
import {
  chmodSync,
  cpSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { Client } from '../dist/client.js'
import { change } from './support/changes.js'
import {
  cliJson,
  expectComplaint,
  nodeAt,
  own,
  ROOT,
  runCli,
  tempFolder,
  writeTestnet,
} from './support/index.js'

/** Each was written by scripts/make-fixture-home.ts with the release that introduced its format. */
const FIXTURES = join(ROOT, 'test/fixtures/homes')

function copyFixture(name = 'format-2') {
  const home = join(tempFolder(), 'home')
  cpSync(join(FIXTURES, name), home, { recursive: true })
  // git does not keep a file's mode.
  for (const key of readdirSync(join(home, 'keys'))) chmodSync(join(home, 'keys', key), 0o600)
  return { home, expected: JSON.parse(readFileSync(join(home, 'expected.json'), 'utf8')) }
}

function filesIn(folder) {
  const paths = readdirSync(folder, { recursive: true }).map((name) => join(folder, name))
  return paths.filter((path) => statSync(path).isFile())
}

test.each(readdirSync(FIXTURES))(
  'the home %s still opens, and its chain goes on and changes its set',
  async (name) => {
    const { home, expected } = copyFixture(name)
    const { head, signingRecord } = await cliJson(['db', 'inspect', '--home', home])
    expect({ head, signingRecord }).toEqual({ head: expected.head, signingRecord: expected.signingRecord })
    expect(await cliJson(['db', 'verify', '--home', home])).toMatchObject({ stateEntries: expected.keyCount })

    const node = await (await nodeAt(home)).start()
    expect((await node.send('new=value')).height).toBeGreaterThan(head.height)
    for (const [key, value] of Object.entries(expected.values)) expect(await node.query(key)).toBe(value)
    expect(await node.get(`/v1/txs/${expected.tx.id}`)).toMatchObject({
      status: 'committed',
      height: expected.tx.height,
    })
    expectComplaint(await runCli(['db', 'inspect', '--home', home]), 1, /already in use/)

    const genesis = await node.get('/v1/genesis')
    const { id } = await change(node, ['--power', `${genesis.validators[0].name}=5`], [node])
    const client = new Client({ genesis, nodes: node.url, rule: 'final:100%' })
    await client.send('changed=1')
    expect([client.checkpoint.epochId, (await client.wait(expected.tx.id)).height]).toEqual([
      id,
      expected.tx.height,
    ])
  },
)

test('a newer format is refused, and the folder is untouched', async () => {
  const { home } = copyFixture()
  const data = join(home, 'data')
  writeFileSync(join(data, 'format.json'), '{"version": 99}')
  const contents = () =>
    filesIn(data).map((path) => [path, statSync(path).mtimeMs, readFileSync(path, 'hex')])
  const before = contents()

  expectComplaint(await (await nodeAt(home)).spawn().exited, 1, /data format 99.*upgrade flexbft/)
  expectComplaint(await runCli(['db', 'rebuild', '--home', home]), 1, /data format 99/)
  expect(contents()).toEqual(before)
})

test('corrupt state is reported and never served, and a rebuild mends it without touching the signing record', async () => {
  const { home, expected } = copyFixture()
  const marker = expected.values.long.slice(0, 64)
  const file = filesIn(join(home, 'data/state')).find((path) => readFileSync(path).includes(marker))
  const content = readFileSync(file)
  content[content.indexOf(marker)] ^= 1
  writeFileSync(file, content)

  const node = await (await nodeAt(home)).start()
  await node.send('new=value')
  for (const path of ['/v1/query/long', '/v1/state/long']) {
    expect((await node.request(path)).status).toBeGreaterThanOrEqual(500)
  }
  await node.waitForLog(/corrupt.*db rebuild/)
  await node.stop()
  expectComplaint(await runCli(['db', 'verify', '--home', home]), 1, /state database is corrupt.*db rebuild/)

  const { head, signingRecord } = await cliJson(['db', 'inspect', '--home', home])
  expect(await cliJson(['db', 'rebuild', '--home', home])).toEqual({ height: head.height })
  expect(await cliJson(['db', 'inspect', '--home', home])).toMatchObject({ head, signingRecord })
  await node.start()
  expect(await node.query('long')).toBe(expected.values.long)
})

/** `node` is a chain's only validator, so a commit needs its signature. */
async function expectStopAndResumption(node, { harm, mend, cause }) {
  const before = await node.send('before=1')
  harm()
  await node.submit(`large=${'x'.repeat(60_000)}`).catch(() => {})
  expect((await node.waitForLog(/the disk has failed, so nothing is signed/)).cause).toMatch(cause)
  expect((await node.request('/ready')).status).toBe(503)

  mend()
  await node.until('to commit again', () => node.send('after=2', 'quorum:qr', '5s'))
  expect(await node.get(`/v1/blocks/${before.height}`)).toMatchObject({ hash: before.blockHash })
  expect([await node.query('before'), node.runs.length]).toEqual(['1', 1])
  await node.stop()
  expect(await cliJson(['db', 'verify', '--home', node.home])).toHaveProperty('blocks')
}

test('a full disk stops the signing, and the node resumes once there is room', async ({ skip }) => {
  const [node] = (await writeTestnet({ validators: 1 })).nodes
  const data = join(node.home, 'data')
  mkdirSync(data, { recursive: true })
  const mounted = spawnSync('mount', ['-t', 'tmpfs', '-o', 'size=4m', 'tmpfs', data]).status === 0
  skip(!mounted, 'a tmpfs cannot be mounted here')
  own(() => execFileSync('umount', ['--lazy', data]))

  const filler = join(data, 'filler')
  await expectStopAndResumption(await node.start(), {
    harm: () => expect(() => writeFileSync(filler, Buffer.alloc(4 << 20))).toThrow(/ENOSPC/),
    mend: () => rmSync(filler),
    cause: /no space left.*free some space/i,
  })
})

test('a write that fails stops the signing, and the node resumes once writes succeed', async ({ skip }) => {
  skip(spawnSync('prlimit', ['--version']).status !== 0, 'prlimit is not installed')
  const [node] = (await writeTestnet({ validators: 1 })).nodes
  const limitFiles = (bytes) => execFileSync('prlimit', ['--pid', `${node.pid}`, `--fsize=${bytes}:`])

  await expectStopAndResumption(await node.start(), {
    harm: () => limitFiles(1),
    mend: () => limitFiles('unlimited'),
    cause: /too large.*file size limit/i,
  })
})
