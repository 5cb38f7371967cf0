import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { freePorts, runCli, spawnCli, tempFolder } from './support/index.js'

async function get(url) {
  return (await fetch(url)).json()
}

test('two corrupt validators fork quorum:3, every node recovers, and quorum:4 is never wrong', async () => {
  const dir = join(tempFolder(), 'net')
  const devnet = spawnCli([
    'devnet',
    '--attack',
    'fork',
    '--json',
    '--dir',
    dir,
    '--base-port',
    await freePorts(12),
  ])
  await devnet.waitForOutput(/"event":"recovered".*\n/, { timeoutMs: 170_000 })
  const lines = devnet.stdout.trim().split('\n')
  const { split, forked, reverted, recovered } = Object.fromEntries(
    lines.map((line) => JSON.parse(line)).map((told) => [told.event, told]),
  )

  expect(forked.sales).toMatchObject([
    { quorum3: 'alice', quorum4: 'unsold' },
    { quorum3: 'bob', quorum4: 'unsold' },
  ])
  const lost = forked.sales.find(({ node }) => node === reverted.node)
  const won = forked.sales.find((sale) => sale !== lost)
  expect(reverted.blocks).toContainEqual({ height: lost.height, hash: lost.blockHash })

  const urls = split.halves.flat().map(({ apiUrl }) => apiUrl)
  expect(urls).toHaveLength(6)
  for (const url of urls) {
    const kept = await get(`${url}/v1/txs/${won.id}?rule=quorum:4`)
    expect(kept).toMatchObject({ status: 'committed', blockHash: won.blockHash })
    const returned = await get(`${url}/v1/txs/${lost.id}?rule=quorum:4`)
    expect(returned).toMatchObject({ status: 'committed', blockHash: recovered.hash })
    expect(returned.height).toBeGreaterThan(won.height)
    expect(await get(`${url}/v1/query/seat?rule=quorum:4`)).toMatchObject({ value: lost.quorum3 })
  }

  const losingNode = split.halves.flat().find(({ name }) => name === reverted.node)
  const reply = await get(`${losingNode.apiUrl}/v1/evidence`)
  expect(new Set(reply.evidence.map(({ accused }) => accused))).toEqual(new Set([1, 2]))
  expect(reply.evidence.map(({ type }) => type)).toEqual(
    expect.arrayContaining(['double-proposal', 'double-vote']),
  )

  const advice = await runCli(['doctor', '--node', losingNode.apiUrl, '--json'])
  const findings = Object.fromEntries(JSON.parse(advice.stdout).findings.map((each) => [each.code, each]))
  expect([advice.code, findings]).toMatchObject([
    1,
    {
      misbehaviour: {
        message: expect.stringContaining('from node1, node2 (2 of 4 votes)'),
        remedy: expect.stringContaining('/v1/evidence'),
      },
      'final-locked': {
        message: expect.stringMatching(/gave a final vote .* stuck for good/),
        remedy: expect.stringContaining('Clients must move'),
      },
    },
  ])
  expect(await devnet.stop('SIGINT')).toMatchObject({ code: 0 })

  const saved = join(dir, 'evidence.json')
  writeFileSync(saved, JSON.stringify(reply))
  expect(await runCli(['verify', saved, '--genesis', join(dir, 'genesis.json')])).toMatchObject({ code: 0 })
})

test('a fork across views, with no double vote, is traced to exactly the corrupt validators', async () => {
  const dir = join(tempFolder(), 'net')
  const flags = ['--attack', 'amnesia', '--json', '--dir', dir, '--base-port', await freePorts(12)]
  const devnet = spawnCli(['devnet', ...flags])
  const [line] = await devnet.waitForOutput(/.*"event":"named".*\n/, { timeoutMs: 170_000 })
  const { proofs, genesis, offences } = JSON.parse(line)
  expect(offences).toEqual(['node2: false-status', 'node3: false-status'])

  const { halves } = JSON.parse(/.*"event":"split".*/.exec(devnet.stdout)[0])
  const out = join(tempFolder(), 'culprits.json')
  const ask = ['--genesis', genesis, '--out', out, '--node', ...halves.map(([{ apiUrl }]) => apiUrl)]
  expect(await runCli(['culprits', proofs[0], proofs[0], ...ask])).toMatchObject({ code: 1 })
  expect((await runCli(['culprits', ...proofs, ...ask])).stdout).toMatch(/power 2 of 4/)
  await devnet.stop('SIGINT')
  expect(await runCli(['verify', out, '--genesis', genesis])).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/node2[\s\S]*node3/),
  })

  const file = JSON.parse(readFileSync(out, 'utf8'))
  file.evidence[0].accused = 0
  writeFileSync(out, JSON.stringify(file))
  expect(await runCli(['verify', out, '--genesis', genesis])).toMatchObject({ code: 1 })
}, 200_000)
