import { readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { accountOf, keyPairFromSeed, signTransfer } from '@flexbft/app'
import { beforeAll, expect, test } from 'vitest'
import { cliJson, ROOT, runCli, spawnCli, startTestnet, tempFolder } from './support/index.js'

const DEV_BALANCE = 1_000_000_000
let net = {}
let genesisHash = ''

const keyFile = (index) => join(net.dir, 'accounts', `dev${index}.json`)
const keyOf = (index) =>
  keyPairFromSeed(Buffer.from(JSON.parse(readFileSync(keyFile(index), 'utf8')).seed, 'hex'))
const newAccount = (fill) => accountOf(keyPairFromSeed(new Uint8Array(32).fill(fill)))
const pay = (index, order) => signTransfer(keyOf(index), { genesisHash, ...order })

beforeAll(async () => {
  net = await startTestnet({ args: ['--app', 'token'] })
  genesisHash = (await net.nodes[0].status()).genesisHash
})

test('the commands make a key, transfer and prove a balance', async () => {
  const file = join(tempFolder(), 'me.json')
  const at = ['--node', net.nodes[2].url]
  const env = { FLEXBFT_PASSPHRASE: 'open sesame' }
  const { account } = await cliJson(['token', 'keygen', file, '--encrypt'], { env })
  expect(statSync(file).mode & 0o777).toBe(0o600)
  expect((await runCli(['token', 'keygen', file])).code).toBe(1)

  const transfer = (key, to, amount) => [
    'token',
    'transfer',
    '--key',
    key,
    '--to',
    to,
    '--amount',
    amount,
    ...at,
  ]
  expect(await cliJson(transfer(keyFile(0), file, 25))).toMatchObject({
    to: account,
    amount: '25',
    sequence: 0,
    verified: false,
  })
  const back = [...transfer(file, keyFile(0), 5), '--rule', 'quorum:4', '--genesis', net.genesisPath]
  expect(await cliJson(back, { env })).toMatchObject({ sequence: 0, verified: true, result: { amount: '5' } })

  const balance = ['token', 'balance', account, ...at]
  const held = { balance: '20', sequence: 1 }
  expect(await cliJson(balance)).toMatchObject({ ...held, verified: false })
  expect(await cliJson([...balance, '--genesis', net.genesisPath])).toMatchObject({ ...held, verified: true })

  for (const [args, code, reason] of [
    [transfer(file, keyFile(0), 21), 1, 'insufficient funds: 21 asked, 20 held'],
    [transfer(keyFile(0), account, '1.5'), 2, 'whole number'],
    [transfer(keyFile(0), account, 0), 2, 'an amount is from 1'],
    [transfer(keyFile(0), '0'.repeat(64), 1), 2, 'would be lost'],
    [transfer(keyFile(0), 'nobody', 1), 2, 'neither an account'],
  ]) {
    expect(await runCli(args, { env })).toMatchObject({ code, stderr: expect.stringContaining(reason) })
  }
})

test('transfers commit in sequence, having come in reverse through different nodes', async () => {
  const to = newAccount(1)
  const ids = []
  for (let sequence = 11; sequence > 0; sequence--) {
    ids.push((await net.nodes[sequence % 4].submit(pay(1, { to, amount: 1, sequence }))).id)
  }
  // The early ones meet a leader, and must wait, before the one that they wait for exists.
  const [node] = net.nodes
  await node.waitForCommit((await node.status()).height + 1)
  expect(await node.query(`account/${to}`)).toMatchObject({ balance: '0' })
  await node.send(pay(1, { to, amount: 1, sequence: 0 }))

  await node.until('to commit all twelve', async () => (await node.query(`account/${to}`)).balance === '12')
  for (const id of ids) expect((await node.get(`/v1/txs/${id}`)).status).toBe('committed')
})

test('of four spends of the same money at four nodes, one commits', async () => {
  const payloads = [2, 3, 4, 5].map((fill) =>
    pay(2, { to: newAccount(fill), amount: DEV_BALANCE, sequence: 0 }),
  )
  const post = (body, index) => net.nodes[index].request('/v1/txs?rule=quorum:4', { method: 'POST', body })
  const statuses = async () => (await Promise.all(payloads.map(post))).map(({ status }) => status).sort()

  expect(await statuses()).toEqual([200, 422, 422, 422])
  expect(await statuses()).toEqual([422, 422, 422, 422])
  for (const node of net.nodes) {
    expect(await node.query(`account/${accountOf(keyOf(2))}`)).toEqual({ balance: '0', sequence: 1 })
    expect((await node.query('supply')).supply).toBe(String(4 * DEV_BALANCE))
  }
})

test('with a validator paused, the shop takes a small payment and waits with a large one', async () => {
  const { leader } = await net.nodes[0].status()
  const [node, paused] = [net.nodes[leader], net.nodes[(leader + 3) % 4]]
  const to = newAccount(6)
  let sequence = 0

  async function order(price) {
    const args = ['--genesis', net.genesisPath, '--account', to, '--price', price, '--node', node.url]
    const shop = spawnCli(args, { script: join(ROOT, 'examples/shop/shop.js') })
    const [, memo] = await shop.waitForOutput(/--memo (\S+) /)
    const send = (fields) => node.send(pay(3, { to, amount: price, memo, sequence: sequence++, ...fields }))
    return { shop, send }
  }

  const [small, large] = await Promise.all([order(5), order(500)])
  paused.pause()
  await large.send()
  await small.send({ memo: 'another order' })
  await small.send({ to: newAccount(7) })
  await small.send({ amount: 4 })
  const { height } = await small.send({ amount: 1 })

  expect((await small.shop.exited).stdout).toContain(`Paid: 5, committed at height ${height} under quorum:3`)
  expect(large.shop.stdout).not.toContain('Paid')
  paused.resume()
  expect((await large.shop.exited).stdout).toMatch(/Paid: 500, .* under final:4/)
})
