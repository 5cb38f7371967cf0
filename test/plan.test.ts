import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { cliJson, ROOT, runCli, tempFolder, writeTestnet } from './support/index.js'

const plan = (flags) => ['plan', ...flags.split(' ').filter(Boolean)]

test('a belief gives exactly three keys', async () => {
  const { stdout } = await runCli(plan('--validators 100 --quorum 70 --byzantine 20 --total 49 --json'))
  expect(stdout).toBe('{"quorum":80,"sync":true,"final":null}\n')
})

test.each([
  [
    '--validators 4 --byzantine 0 --total 2',
    /final:4 +safe, may stall +live only to a total of 1\n\nUse quorum:4/,
  ],
  ['--validators 4 --byzantine 1 --total 2', /Use sync:Δ.*\nNo qr gives this belief a quorum rule/],
  [
    '--validators 100 --byzantine 10 --total 70',
    /No rule is both.*\n.* 71 to 90 .* sync rule.\n.* 81 to 90 .* quorum/,
  ],
  ['--validators 4 --byzantine 2 --total 2', /No rule is both safe and live under this belief, at any qr/],
])('%s is answered in words', async (flags, answer) => {
  expect(await runCli(plan(flags))).toMatchObject({ code: 0, stdout: expect.stringMatching(answer) })
})

test.each([
  ['', /--validators N, --genesis FILE or --node URL/],
  ['--validators 4 --byzantine 2 --total 1', /Byzantine faults count in the total/],
  ['--validators 4 --total 1', /both --byzantine and --total/],
  ['--validators 4 --byzantine 0 --total 5', /at most 4/],
  ['--validators 4 --quorum 3,2', /--quorum 2 is impossible .* 3 to 4/],
  ['--validators 4 --genesis genesis.json', /cannot be used with/],
])('"%s" is a misuse', async (flags, cause) => {
  expect(await runCli(plan(flags))).toMatchObject({
    code: 2,
    stdout: '',
    stderr: expect.stringMatching(cause),
  })
})

test('a genesis and its node give the same table, in power', async () => {
  const { genesisPath, nodes } = await writeTestnet({ validators: 2, args: ['--powers', '5,2'] })
  await nodes[0].start()

  const table = await cliJson(['plan', '--genesis', genesisPath])
  expect(table).toMatchObject({ totalPower: 7, quorum: 5 })
  expect(table.rules).toContainEqual({ rule: 'quorum:6', safeTo: 3, liveTo: 1, liveToTotal: null })
  expect(await cliJson(['plan', '--node', nodes[0].url])).toEqual(table)
})

test('the chart and the answer in the docs are what their commands give', async () => {
  const page = readFileSync(join(ROOT, 'docs/choosing-a-rule.md'), 'utf8')
  const file = join(tempFolder(), 'chart.svg')
  await runCli([...plan(/flexbft plan (.*) --svg docs\/rules.svg/.exec(page)[1]), '--svg', file])
  expect(readFileSync(file, 'utf8')).toBe(readFileSync(join(ROOT, 'docs/rules.svg'), 'utf8'))

  const [, flags, answer] = /\$ flexbft plan (.*)\n([^`]*)```/.exec(page)
  expect((await runCli(plan(flags))).stdout).toBe(answer)
})
