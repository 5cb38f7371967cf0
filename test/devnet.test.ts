import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { expectComplaint, freePorts, occupy, runCli, spawnCli, tempFolder, waitFor } from './support/index.js'

/** An orphan that has exited stays a zombie where nothing reaps it, as in some containers. */
function isAlive(pid) {
  try {
    process.kill(pid, 0)
    return process.platform !== 'linux' || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'))
  } catch {
    return false
  }
}

async function post(url, body, headers = {}) {
  const response = await fetch(url, {
    method: body === undefined ? 'GET' : 'POST',
    body,
    headers: { connection: 'close', ...headers },
  })
  return { status: response.status, ...(await response.json()) }
}

test('a devnet answers its own curl lines, outlives a node, stops on Ctrl-C and resumes', async () => {
  const dir = join(tempFolder(), 'my net')
  const port = await freePorts(8)
  const first = spawnCli(['devnet', '--dir', dir, '--base-port', port])
  await first.waitForOutput(/Ctrl-C stops/)

  const replies = []
  for (const [, body, url] of first.stdout.matchAll(/curl (?:-d '(.*?)' )?'(.*)'/g))
    replies.push(await post(url, body))
  expect(replies).toMatchObject([{ status: 200 }, { status: 200 }, { status: 200, value: 'ada' }])
  const fromPage = async (origin) =>
    (await post(`http://127.0.0.1:${port}/v1/txs`, 'page=1', { origin })).status
  expect([await fromPage('http://localhost:5173'), await fromPage('https://other.example')]).toEqual([
    202, 403,
  ])
  expectComplaint(await runCli(['devnet', '--dir', dir]), 1, /node\d: the home .* is already in use/)

  const pids = [...first.stdout.matchAll(/pid (\d+)/g)].map(([, pid]) => Number(pid))
  process.kill(pids[3], 'SIGKILL')
  await first.waitForOutput(
    /node3 has stopped: it was killed by SIGKILL\..* flexbft start --home '.*my net\/node3'/,
  )
  expect(await post(`http://127.0.0.1:${port}/v1/txs?rule=quorum:3`, 'down=1')).toMatchObject({ status: 200 })

  expect(await first.stop('SIGINT')).toMatchObject({ code: 0, stderr: '' })
  expect(pids.map(isAlive)).toEqual([false, false, false, false])

  expectComplaint(
    await runCli(['devnet', '--dir', dir, '--validators', 7]),
    2,
    /made with --validators 4, not 7/,
  )
  expectComplaint(
    await runCli(['devnet', '--dir', dir, '--app', 'token']),
    2,
    /made with --app kv, not token/,
  )

  const second = spawnCli(['devnet', '--dir', dir, '--validators', 4, '--json'])
  const { nodes } = JSON.parse((await second.waitForOutput(/^.*\n/))[0])
  expect(await post(`${nodes[0].apiUrl}/v1/query/down`)).toMatchObject({ value: '1' })

  await second.stop('SIGKILL')
  await waitFor('the orphans to stop', () => !nodes.some(({ pid }) => isAlive(pid)))
})

test('a devnet runs a TypeScript app from the working directory, and removes its temporary folder', async () => {
  const cwd = tempFolder()
  writeFileSync(
    join(cwd, 'app.ts'),
    "export default { name: 'size', execute: (_: unknown, payload: Uint8Array) => payload.length }",
  )
  const args = ['devnet', '--validators', 1, '--app', './app.ts', '--base-port', await freePorts(2), '--json']
  const devnet = spawnCli(args, { cwd })
  const { nodes, dir } = JSON.parse((await devnet.waitForOutput(/^.*\n/))[0])

  expect(await post(`${nodes[0].apiUrl}/v1/txs?rule=quorum:1`, 'seven b')).toMatchObject({ result: 7 })
  expect(await devnet.stop('SIGTERM')).toMatchObject({ code: 0 })
  expect(existsSync(dir)).toBe(false)
})

test.each(['text', 'json'])("a devnet shows its app's faults once each, from logs in %s", async (format) => {
  const cwd = tempFolder()
  const source = [
    'interface Order { readonly item: { readonly name: string } }',
    'export default {',
    "  name: 'shop',",
    '  checkTx() {},',
    '  execute: () => null,',
    '  query: (_: unknown, path: string) => ({} as Record<string, Order>)[path].item,',
    '  check(payload: Uint8Array) { throw new TypeError(new TextDecoder().decode(payload)) },',
    '}',
  ]
  writeFileSync(join(cwd, 'app.ts'), source.join('\n'))
  const port = await freePorts(4)
  const args = ['devnet', '--validators', 2, '--app', './app.ts', '--base-port', port]
  const devnet = spawnCli(args, { cwd, env: { FLEXBFT_LOG_FORMAT: format } })
  await devnet.waitForOutput(/Ctrl-C stops/)

  await post(`http://127.0.0.1:${port}/v1/query/nothing`)
  await devnet.waitForOutput(/node0: the app's query threw: Cannot read .*\n {4}at .*app\.ts:6:\d+/)
  await post(`http://127.0.0.1:${port}/v1/txs`, 'a\x1b[2J\u202e" appFault=x at="b')
  await devnet.waitForOutput(/check threw: a.*\[2J.*" appFault=x at="b\n {4}at .*app\.ts:7:\d+/)

  const { stdout } = await devnet.stop()
  expect(stdout.match(/"checkTx" is not a hook.*did you mean "check"/g)).toHaveLength(1)
  expect(stdout.replaceAll('\n', '')).not.toMatch(/[\p{Cc}\p{Bidi_Control}]/u)
})

test("a mistake in an app's init is named with its line", async () => {
  const cwd = tempFolder()
  writeFileSync(join(cwd, 'app.ts'), "export default { name: 'x', execute() {},\n  init() { null.x } }")
  const args = ['devnet', '--validators', 1, '--app', './app.ts', '--base-port', await freePorts(2)]
  expectComplaint(await runCli(args, { cwd }), 1, /init failed: Cannot read .*app\.ts:2:/)
})

test('a taken port or a folder of other files gets one line, and nothing is written', async () => {
  const dir = tempFolder()
  const port = await freePorts(8)
  const args = ['devnet', '--dir', dir, '--base-port', port]
  expectComplaint(await runCli([...args, '--attack', 'fork', '--pause', '1h']), 2, /--pause 1h: .*0s to 2m/)
  await occupy(port + 5)
  expectComplaint(await runCli(args), 1, new RegExp(`port ${port + 5} is already in use; .*--base-port`))

  writeFileSync(join(dir, 'notes.txt'), '')
  expectComplaint(await runCli(args), 1, /holds other files and no devnet/)
  expect(readdirSync(dir)).toEqual(['notes.txt'])
})
