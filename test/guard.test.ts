import { cpSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { copyNode, runCli, startTestnet, tempFolder, writeTestnet } from './support/index.js'

const settings = { consensus: { heartbeat: '500ms' } }
const FOUND = /signer\.guard: the network shows .* signed with this key/

/** Each node votes again, and none has seen a key contradict itself. */
async function expectWhole(nodes, payload) {
  const { height, blockHash } = await nodes[0].send(payload, 'quorum:4')
  for (const node of nodes) {
    await node.waitForCommit(height, 'final:4')
    expect((await node.get(`/v1/blocks/${height}`)).hash).toBe(blockHash)
    expect((await node.get('/v1/evidence')).evidence).toEqual([])
  }
}

// The leader is the hard case: without the guard it would propose a second block at a height it has used.
test.each([
  ['wiped', false],
  ['restored from an old copy', true],
])('a leader whose data folder is %s says what it found and rejoins', async (_, isRestored) => {
  const testnet = await startTestnet({ settings })
  const { nodes } = testnet
  const leader = await testnet.leader()
  const data = join(leader.home, 'data')
  const backup = join(tempFolder(), 'data')

  if (isRestored) {
    leader.pause()
    cpSync(data, backup, { recursive: true })
    leader.resume()
  }
  await nodes[0].send('before=1', 'quorum:4')
  await leader.kill()
  rmSync(data, { recursive: true })
  if (isRestored) cpSync(backup, data, { recursive: true })

  await leader.start()
  await leader.waitForLog(FOUND)
  await leader.waitForLog(/signing resumes/)
  await expectWhole(nodes, 'after=2')
  expect(await leader.query('before')).toBe('1')
})

test('a second instance of a key stays silent while the first signs, and takes over when it stops', async () => {
  const testnet = await writeWithTwin()
  const { nodes, twin } = testnet
  const original = nodes[1]

  await twin.start()
  await twin.waitForLog(FOUND)
  const { stdout } = await runCli(['doctor', '--node', twin.url, '--json'])
  expect(JSON.parse(stdout).findings).toContainEqual(
    expect.objectContaining({ code: 'guard', severity: 'problem' }),
  )

  // Longer than the guard's quiet period, measured in heartbeats.
  await twin.waitForCommit((await original.status()).height + 12)
  expect([(await twin.status()).signing, (await original.status()).signing]).toEqual(['guarded', 'active'])
  expect(twin.output).not.toContain('signing resumes')

  await original.kill()
  await twin.waitForLog(/signing resumes/)
  await expectWhole(nodes.with(1, twin), 'handover=done')
})

async function writeWithTwin() {
  // The quiet period is 2.5 timeouts, and the test needs the chain never to stall for that long.
  const testnet = await writeTestnet({ settings: { consensus: { heartbeat: '1s', timeout: '4s' } } })
  const twin = await copyNode(testnet.nodes[1])
  // With the first one's peer id too, it would only be a second connection of the same peer.
  const spare = await writeTestnet({ validators: 1 })
  cpSync(join(spare.nodes[0].home, 'keys/identity.json'), join(twin.home, 'keys/identity.json'))
  await testnet.start()
  await testnet.nodes[0].send('first=1', 'quorum:4')
  return { ...testnet, twin }
}
