import { chmodSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { joinTestnet, runCli, startTestnet, tempFolder, writeTestnet } from './support/index.js'

const settings = { consensus: { heartbeat: '500ms', timeout: '1500ms' } }

/** The findings by code. */
async function doctor(node, ...args) {
  const { code, stdout } = await runCli(['doctor', '--node', node.url, '--json', ...args])
  const { healthy, findings } = JSON.parse(stdout)
  expect(code).toBe(healthy ? 0 : 1)
  return Object.fromEntries(findings.map(({ code, message }) => [code, message]))
}

test('the doctor names who is not voting, and says when that stops the chain', async () => {
  const { nodes } = await startTestnet({ settings })
  expect(await runCli(['doctor', '--home', nodes[0].home])).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('Nothing is wrong'),
  })

  await nodes[3].kill()
  await nodes[0].send('without=3')
  expect(await doctor(nodes[0])).toEqual({
    'not-voting': expect.stringMatching(
      /^Not voting: node3 \(not connected, last voted at height \d+\)\. Rules stricter than quorum:3/,
    ),
  })

  await nodes[2].kill()
  await nodes[0].until('to stall', async () => (await nodes[0].status()).headAgeMs > 1000)
  expect(await doctor(nodes[0])).toMatchObject({
    'not-voting': expect.stringMatching(
      /^Not voting: node2 [^;]*; node3 [^;]*leaves 2 of 4 votes, and a block needs 3/,
    ),
    stalled: expect.stringMatching(/No block has been certified for \d+s/),
  })
})

test('the doctor reads a home whose node is down', async () => {
  const [node] = (await writeTestnet({ validators: 1 })).nodes
  chmodSync(join(node.home, 'keys/validator.json'), 0o644)
  const { code, stdout } = await runCli(['doctor', '--home', node.home, '--json'], {
    env: { FLEXBFT_SIGNER_GUARD: 'false' },
  })

  expect(code).toBe(1)
  expect(JSON.parse(stdout)).toMatchObject({
    node: node.url,
    findings: [{ code: 'unreachable' }, { code: 'key-mode' }, { code: 'guard-off' }],
  })
})

test('the doctor finds another genesis, and no peers', async () => {
  const [ours, theirs] = await Promise.all([
    startTestnet({ validators: 1, settings }),
    writeTestnet({ validators: 2, settings }),
  ])
  const [stray] = theirs.nodes
  await stray.start({ args: ['--peer', ours.nodes[0].address] })
  await stray.until('to be refused', async () => (await stray.get('/v1/network')).refused.length > 0)

  expect(await doctor(stray)).toMatchObject({
    'other-genesis': expect.stringContaining((await ours.nodes[0].status()).genesisHash),
    'no-peers': 'This node has no peers.',
    waiting: expect.stringContaining('waiting to hear from a quorum'),
  })
  const { stdout } = await runCli(['doctor', '--node', ours.nodes[0].url, '--genesis', theirs.genesisPath])
  expect(stdout).toMatch(
    new RegExp(
      `^problem: The node runs ${ours.genesis.chainId} .* not ${theirs.genesis.chainId} .*\n {2}Check`,
      'm',
    ),
  )
})

test('the doctor finds a wrong clock and a diverged app', async () => {
  const folder = tempFolder()
  const app = join(folder, 'app.mjs')
  const clock = join(folder, 'clock.mjs')
  writeFileSync(
    app,
    "export default { name: 'moody', execute(state) { state.set('mood', process.env.MOOD ?? 'calm') } }",
  )
  writeFileSync(clock, 'const now = Date.now\nDate.now = () => now() + 3_600_000')

  const testnet = await startTestnet({ validators: 1, args: ['--app', app], settings })
  const observer = await joinTestnet(testnet, testnet.nodes, { settings })
  await observer.start({ args: ['--app', app], env: { MOOD: 'wild' }, nodeArgs: ['--import', clock] })
  await observer.waitForCommit(1)
  const { height } = await testnet.nodes[0].send('anything')
  await observer.until('to diverge', async () => (await observer.status()).divergence)

  expect(await doctor(observer)).toEqual({
    clock: expect.stringMatching(/^This node's clock is 3(59|60)\ds ahead of/),
    'diverged-app': expect.stringContaining(`disagrees with certified block ${height}`),
  })
})
