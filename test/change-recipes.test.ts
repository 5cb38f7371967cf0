import { execFile } from 'node:child_process'
import { readFileSync, renameSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { Client } from '../dist/client.js'
import { CLI, joinTestnet, nodeAt, ROOT, startTestnet, tempFolder } from './support/index.js'

const settings = { consensus: { heartbeat: '300ms', timeout: '3s' } }

test("the operator's recipes for changing a chain work as written", async () => {
  const testnet = await startTestnet({ validators: 4, settings, args: ['--chain-id', 'testnet'] })
  const { genesis, nodes } = testnet
  const [first] = nodes
  const cwd = dirname(testnet.dir)
  const bin = tempFolder()
  symlinkSync(CLI, join(bin, 'flexbft'))
  const env = { ...process.env, PATH: `${bin}:${process.env.PATH}`, FLEXBFT_NODE: first.url, EPOCH: '' }
  const page = readFileSync(join(ROOT, 'docs/operating.md'), 'utf8')
  const started = {}

  async function runLine(line) {
    const [, command, home] = /^flexbft (entry|start) --home (\w+)/.exec(line) ?? []
    if (command === 'entry') renameSync((await joinTestnet(testnet, [first])).home, join(cwd, home))
    if (command === 'start') {
      started[home] = await nodeAt(join(cwd, home), { name: home, settings })
      await started[home].start()
      await started[home].waitForCommit((await first.status()).height)
      return
    }
    const { stdout } = await promisify(execFile)('sh', ['-ec', line], { cwd, env })
    env.EPOCH = /Its id is (\w+)/.exec(stdout)?.[1] ?? env.EPOCH
  }

  async function follow(title) {
    const section = page.split(`### ${title}\n`)[1].split(/^##/m)[0]
    for (const [, file, text] of section.matchAll(/^```\w+ ?(.*)\n([\s\S]*?)\n```$/gm)) {
      if (file !== '') writeFileSync(join(cwd, file), text)
      else for (const line of text.split('\n')) await runLine(line)
    }
  }

  const names = async () => (await first.get('/v1/epochs')).epochs.at(-1).validators.map(({ name }) => name)
  const strict = new Client({ genesis, nodes: first.url, rule: 'final:100%' })

  await follow('Add a validator')
  await strict.send('added=1')
  expect(await names()).toEqual(['node0', 'node1', 'node2', 'node3', 'eve'])

  await follow('Rotate a leaked key')
  await nodes[3].waitForLog(/may be switched off/)
  await nodes[3].stop()
  await strict.send('rotated=1')

  await nodes[2].kill()
  await follow('Replace a dead validator')
  expect(await names()).toEqual(['node0', 'node1', 'eve', 'node3', 'spare'])
  const { id } = await new Client({ genesis, nodes: first.url, rule: 'sync:100ms' }).send('replaced=1')
  expect((await strict.transaction(id)).claim).toMatchObject({
    status: 'certified',
    reason: expect.stringContaining('node2'),
  })
  const boundary = await first.waitForProblem('boundary')
  expect(JSON.stringify(boundary)).toMatch(new RegExp(`node2.*${env.EPOCH}`))
  const checkpoint = env.EPOCH
  await started.spare.stop()
  await started.spare.start({ settings: { api: { checkpoint } } })
  await started.spare.send('own=1', 'quorum:100%')
  await expect(
    new Client({ genesis, nodes: started.spare.url, rule: 'quorum:100%' }).query('own'),
  ).resolves.toMatchObject({ claim: { value: null } })

  await follow('Upgrade the app')
  await new Client({ genesis, nodes: first.url, rule: 'final:100%', checkpoint }).send('name=ada')
  expect([await first.query('name'), await first.query('motd')]).toEqual(['ADA', 'now in capitals'])
}, 300_000)
