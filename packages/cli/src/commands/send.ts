import { buffer } from 'node:stream/consumers'
import { OperatorError } from '@flexbft/node/text'
import type { Command } from 'commander'
import { columns, print, printJson } from '../output.js'
import { callNode, ReplyError } from '../remote/call.js'
import { jsonOption, nodeOption, ruleOption } from '../remote/options.js'
import { UsageError } from '../usage.js'

/** The node's own 504 should come before this side gives up. */
const GRACE_MS = 10_000

interface SendFlags {
  readonly node: string
  readonly rule: string
  readonly timeout: string
  readonly wait: boolean
  readonly idempotencyKey?: string
  readonly json?: boolean
}

interface Receipt {
  readonly id: string
  readonly height?: number
  readonly blockHash?: string
  readonly result?: unknown
}

export function sendCommand(program: Command): void {
  program
    .command('send')
    .description('send a transaction and wait until it is committed under a rule')
    .argument('<payload>', 'its text, or - to read its bytes from standard input')
    .addOption(nodeOption())
    .addOption(ruleOption())
    .option('--timeout <duration>', 'how long to wait', '30s')
    .option('--no-wait', 'print the id as soon as the node has taken the transaction')
    .option('--idempotency-key <key>', 'sending the payload again with this key makes no second transaction')
    .addOption(jsonOption())
    .action(async (payload: string, flags: SendFlags) => {
      const receipt = await submit(
        payload === '-' ? await buffer(process.stdin) : Buffer.from(payload),
        flags,
      )
      if (flags.json) return printJson(receipt)
      if (!flags.wait) return print(receipt.id)

      const rows = [
        ['committed', `at height ${receipt.height} under ${flags.rule}`],
        ['id', receipt.id],
        ['block', receipt.blockHash ?? ''],
        ['result', JSON.stringify(receipt.result ?? null)],
      ]
      print(...columns(rows))
    })
}

async function submit(body: Uint8Array, flags: SendFlags): Promise<Receipt> {
  const { node, rule, timeout, idempotencyKey } = flags
  const timeoutMs = (await import('@flexbft/core')).parseDurationMs(timeout)
  if (timeoutMs === undefined || timeoutMs > 86_400_000) {
    throw new UsageError(`--timeout ${timeout} is not a duration of up to 1d; use one such as 30s`)
  }
  if (idempotencyKey !== undefined && !/^[ -~]+$/.test(idempotencyKey)) {
    throw new UsageError('--idempotency-key travels in a header; use printable ASCII characters')
  }

  const headers = {
    'content-type': 'application/octet-stream',
    ...(idempotencyKey === undefined ? {} : { 'idempotency-key': idempotencyKey }),
  }
  const waiting = flags.wait ? { query: { rule, timeout }, silenceMsMax: timeoutMs + GRACE_MS } : {}
  try {
    return await callNode<Receipt>(node, { path: '/v1/txs', body, headers, ...waiting }, 'id')
  } catch (error) {
    if (!(error instanceof ReplyError)) throw error
    if (error.status === 422) throw new OperatorError(`refused: ${error.message}`)
    if (error.status !== 504) throw error
    throw new OperatorError(
      `not committed under ${rule} within ${timeout}, but it still may be; follow it at ${node}/v1/txs/${error.reply.id}, or run flexbft doctor`,
    )
  }
}
