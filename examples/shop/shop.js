// Takes one order and waits for its payment in `token`. The dearer the order, the stricter the commit rule.
import { randomUUID } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { parseArgs } from 'node:util'
import { Client } from 'flexbft/client'

const SMALL_PRICE_MAX = 100n
/** Fast. Of four validators, two would have to be corrupt to take the payment back. */
const SMALL_RULE = 'quorum:qr'
/** Waits for every validator, and holds while any one of them is honest. */
const LARGE_RULE = 'final:n'

const USAGE = 'usage: shop.js --genesis FILE --account ACCOUNT --price AMOUNT [--node URL]...'

function readFlags() {
  const text = { type: 'string', default: '' }
  const node = { type: 'string', multiple: true, default: ['http://127.0.0.1:7700'] }
  const { values } = parseArgs({ options: { genesis: text, account: text, price: text, node } })
  const isComplete =
    values.genesis !== '' && /^[0-9a-f]{64}$/i.test(values.account) && /^[1-9]\d*$/.test(values.price)
  if (!isComplete) throw new Error(USAGE)
  return { ...values, account: values.account.toLowerCase(), price: BigInt(values.price) }
}

/** The client has checked each block's signatures and results, so a node can delay a sale but not fake one. */
async function paymentFor(client, { account, price, memo }, fromHeight) {
  let received = 0n
  for await (const { height, txs } of client.subscribe({ from: fromHeight, txs: true })) {
    for (const { result: transfer } of txs) {
      if (transfer.to === account && transfer.memo === memo) received += BigInt(transfer.amount)
    }
    if (received >= price) return { height, received }
  }
}

async function sell() {
  const { genesis, node, account, price } = readFlags()
  const rule = price <= SMALL_PRICE_MAX ? SMALL_RULE : LARGE_RULE
  const client = new Client({ genesis: readFileSync(genesis, 'utf8'), nodes: node, rule })
  if (client.chain.genesis.app.name !== 'token') throw new Error(`${genesis} is not of a token chain`)

  // No two orders share a memo, so one payment cannot be shown twice.
  const memo = `order-${randomUUID()}`
  const start = await client.latest()
  console.log(
    `Pay with: flexbft token transfer --to ${account} --amount ${price} --memo ${memo} --key YOUR_KEY`,
  )
  console.log(`Waiting for ${client.rule} ...`)

  const { height, received } = await paymentFor(client, { account, price, memo }, start.height + 1)
  console.log(`Paid: ${received}, committed at height ${height} under ${client.rule}.`)
}

await sell().catch((error) => {
  console.error(error.message)
  process.exitCode = 1
})
