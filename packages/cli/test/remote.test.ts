/** Commands against a node that lies, or answers slowly. */
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { buffer } from 'node:stream/consumers'
import { nonceOfKey, txId } from '@flexbft/core'
import { newSeed, publicKeyOfSeed, writeKeyFile } from '@flexbft/node/home'
import { submit } from '@flexbft/tools/remote'
import { Command } from 'commander'
import { expect, onTestFinished, test, vi } from 'vitest'
import { failureOf, fakeNode, serve } from '../../client/test/support/liar.js'
import { balance, transfer } from '../src/commands/token.js'
import { verifyCommand } from '../src/commands/verify.js'

const ID = 'ab'.repeat(32)
const failure = (status, code) => [status, { id: ID, error: { code, message: 'no' } }]

/** `answer(request)` gives `[status, body]`, or nothing to pass the request on. */
function scripted(answer, honest) {
  return fakeNode(async (request, response) => {
    const relay = async () => {
      const { status, body } = await honest.request(request.url)
      return [status, body]
    }
    const [status, body] = (await answer(request)) ?? (await relay())
    response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body))
  })
}

function capture(stream) {
  const write = vi.spyOn(stream, 'write').mockReturnValue(true)
  onTestFinished(() => write.mockRestore())
  return () =>
    write.mock.calls
      .splice(0)
      .map(([text]) => text)
      .join('')
}

/** A chain whose state gives one account the sequence number 5, and the flags to pay from it. */
async function funded(timeMs = Date.now()) {
  const dir = mkdtempSync(join(tmpdir(), 'flexbft-wallet-'))
  onTestFinished(() => rmSync(dir, { recursive: true }))
  const honest = await serve({ genesis: { app: { name: 'token' } } })
  const [seed, key, genesis] = [newSeed(), join(dir, 'key.json'), join(dir, 'genesis.json')]
  writeKeyFile(key, 'account', seed, {})
  writeFileSync(genesis, JSON.stringify(honest.engine.chain.genesis))
  const id = honest.engine.submit(`account/${publicKeyOfSeed(seed)}={"balance":"9","sequence":5}`)
  honest.engine.pool.get(id).tx.expiresAtMs = timeMs + 1000
  honest.engine.commit({ timeMs })

  const order = { key, to: key, amount: 1n, rule: 'quorum:3', timeout: '30s', wait: true }
  return { honest, dir, flags: { ...order, genesis, node: honest.url } }
}

test.each([
  [422, 'refused'],
  [400, 'malformed'],
])('a transfer takes the proved sequence number, and names it after a %i', async (status, code) => {
  const { honest, flags } = await funded()
  const { url } = await scripted(({ url, method }) => {
    if (method === 'POST') return failure(status, code)
    if (url.includes('/query/')) return [200, { height: 1, value: { balance: '9', sequence: 6 } }]
  }, honest)

  await expect(transfer({ ...flags, node: url })).rejects.toThrow(/add --sequence 5$/)
  await expect(transfer({ ...flags, node: url, genesis: undefined })).rejects.toThrow(/add --sequence 6$/)
})

test("a commit without a proof fails with --genesis, and is called the node's word without", async () => {
  const { honest, flags } = await funded()
  const claim = { height: 1, blockHash: ID, result: null }
  const { url } = await scripted(async (request) => {
    if (request.method === 'POST') {
      const nonce = nonceOfKey(request.headers['idempotency-key'] ?? 'none')
      return [200, { ...claim, id: txId({ nonce, payload: await buffer(request) }) }]
    }
    const [, id] = /txs\/(\w+)/.exec(request.url) ?? []
    return id && [200, { ...claim, id, status: 'committed', payload: '', events: [], proof: null }]
  }, honest)
  const printed = capture(process.stdout)

  await expect(transfer({ ...flags, node: url })).rejects.toThrow(/has no proof.*--sequence 5/)
  await transfer({ ...flags, node: url, genesis: undefined, sequence: 5 })
  expect(printed()).toContain("at height 1 under quorum:3 (the node's word")
})

test('a proved balance shows its time, with a warning when it is old', async () => {
  const time = Date.now() - 3_600_000
  const { flags } = await funded(time)
  const [printed, warned] = [process.stdout, process.stderr].map(capture)

  await balance(flags.key, { ...flags, json: true })
  const reply = JSON.parse(printed())
  expect(reply).toMatchObject({ balance: '9', verified: true, time, stale: true })
  expect(reply.ageMs).toBeGreaterThanOrEqual(3_600_000)
  await balance(flags.key, flags)
  expect(printed()).toContain(new Date(time).toISOString())
  expect(warned()).toMatch(/^warning: this balance is \w+ old/)
})

test("a wait longer than the node's limit is made of several", async () => {
  const statuses = ['pending', 'certified', 'committed']
  const node = await scripted(({ method, url }) => {
    if (method === 'POST') return failure(504, 'timeout')
    return [200, { status: (url.startsWith('/v1/txs') && statuses.shift()) || 'pending', height: 7 }]
  })
  const send = (timeout) =>
    submit(Buffer.from('a=1'), { node: node.url, rule: 'quorum:3', timeout, wait: true })
  const waits = () => node.asked.splice(0).flatMap((path) => path.split('timeout=')[1] ?? [])

  expect(await send('10m')).toMatchObject({ id: ID, height: 7 })
  expect(waits()).toEqual(new Array(4).fill('30000ms'))
  await expect(send('45s')).rejects.toThrow(/within 45s, but it still may be/)
  expect(waits()).toEqual(['30000ms', '15000ms'])
})

test('verify words a malformed field as other file errors are worded', async () => {
  const { honest, dir, flags } = await funded()
  const file = join(dir, 'reply.json')
  writeFileSync(file, JSON.stringify({ ...(await honest.get('/v1/commit')), height: '1' }))
  const program = new Command()
  verifyCommand(program)

  const args = ['verify', file, '--genesis', flags.genesis, '--rule', 'quorum:3']
  const { message } = await failureOf(program.parseAsync(args, { from: 'user' }))
  expect(message).toMatch(/is not proved: height: expected a (whole )?number, found "1"$/)
})
