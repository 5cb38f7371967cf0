/** What `flexbft token` does. */
import { existsSync } from 'node:fs'
import {
  accountKey,
  accountOf,
  decodeAccount,
  keyPairFromSeed,
  parseAccount,
  signTransfer,
  type TransferOrder,
} from '@flexbft/app'
import { Client, STALE_AFTER_MS } from '@flexbft/client'
import {
  Chain,
  formatDuration,
  type Genesis,
  parseGenesis,
  parseRule,
  publicKeyFault,
  quietPeriodMs,
} from '@flexbft/core'
import { readGenesisFile } from '@flexbft/node/files'
import { newSeed, publicKeyOfSeed, readKeyFile, readSeed, writeKeyFile } from '@flexbft/node/home'
import { messageOf, OperatorError } from '@flexbft/node/text'
import { columns, print, printJson } from '../output.js'
import { choosePassphrase, findPassphrase } from '../passphrase.js'
import { callNode } from '../remote/call.js'
import { type Receipt, type SubmitFlags, submit, timeoutMsOf } from '../remote/submit.js'
import { UsageError } from '../usage.js'

export interface KeygenFlags {
  readonly encrypt?: boolean
  readonly passphraseFile?: string
  readonly json?: boolean
}

export interface BalanceFlags {
  readonly node: string
  readonly rule: string
  readonly genesis?: string
  readonly json?: boolean
}

export interface TransferFlags extends BalanceFlags, SubmitFlags {
  readonly key: string
  readonly to: string
  readonly amount: bigint
  readonly memo?: string
  readonly sequence?: number
  readonly passphraseFile?: string
}

interface Holding {
  readonly height: number
  readonly balance: string
  readonly sequence: number
}

interface ProvedHolding extends Holding {
  /** Of the commit, in milliseconds. */
  readonly time: number
  readonly ageMs: number
  /** A proof shows that a balance was true, and not that it still is. */
  readonly stale: boolean
}

export async function keygen(file: string, { encrypt, passphraseFile, json }: KeygenFlags): Promise<void> {
  const passphrase =
    encrypt || passphraseFile !== undefined ? await choosePassphrase(passphraseFile) : undefined
  const seed = newSeed()
  writeKeyFile(file, 'account', seed, { passphrase })

  const account = publicKeyOfSeed(seed)
  if (json) printJson({ account, file })
  else print(account)
}

export async function balance(name: string, flags: BalanceFlags): Promise<void> {
  const account = accountNamed(name)
  const chain = await tokenChain(flags)
  const verified = flags.genesis !== undefined
  const proved = verified ? await provedHolding(chain, account, flags) : undefined
  const holding = proved ?? (await claimedHolding(account, flags))
  if (proved?.stale) {
    const cause = `this balance is ${ageOf(proved)} old: the node is behind or holds back newer blocks, or the chain has stopped`
    process.stderr.write(`warning: ${cause}; ask another node\n`)
  }
  if (flags.json) return printJson({ account, ...holding, verified })

  print(
    ...columns([
      ['account', account],
      ['balance', holding.balance],
      ['next sequence', holding.sequence],
      ['as of', `height ${holding.height} under ${flags.rule} (${sourceOf(verified)})`],
      ...(proved ? [['time', `${new Date(proved.time).toISOString()} (${ageOf(proved)} ago)`]] : []),
    ]),
  )
}

export async function transfer(flags: TransferFlags): Promise<void> {
  const { amount, memo, rule } = flags
  const verified = flags.genesis !== undefined
  const timeoutMs = await timeoutMsOf(flags)
  const to = accountNamed(flags.to)
  const fault = publicKeyFault(to)
  if (fault !== undefined) throw new UsageError(`--to ${to} ${fault}, so the money would be lost; check it`)

  const seed = await readSeed(flags.key, 'account', () =>
    findPassphrase(flags.passphraseFile, 'Passphrase: '),
  )
  const key = keyPairFromSeed(seed)
  const from = accountOf(key)
  const chain = await tokenChain(flags)
  const sequence = flags.sequence ?? (await nextSequence(chain, from, flags))
  const order: TransferOrder = { genesisHash: chain.genesisHash, to, amount, sequence, memo }
  const payload = asUsage(() => signTransfer(key, order))

  // Whatever the node answers, it now holds a signed transfer, and only the same number rules that one out.
  const sending = verified ? sendProved(chain, payload, flags, timeoutMs) : submit(payload, flags)
  const receipt = await sending.catch((error) => {
    throw new OperatorError(
      `${messageOf(error)}; to try again without paying twice, add --sequence ${sequence}`,
    )
  })
  if (flags.json)
    return printJson({
      ...receipt,
      from,
      to,
      amount: String(amount),
      sequence,
      verified: verified && flags.wait,
    })
  print(
    ...columns([
      flags.wait
        ? ['committed', `at height ${receipt.height} under ${rule} (${sourceOf(verified)})`]
        : ['pending', 'not committed yet'],
      ['id', receipt.id],
      ['from', `${from} (sequence ${sequence})`],
      ['to', to],
      ['amount', String(amount)],
    ]),
  )
}

/** A node that names too high a number can keep the transfer, and play it once the account has got there. */
async function nextSequence(
  chain: Chain,
  account: string,
  { node, genesis }: TransferFlags,
): Promise<number> {
  // The weakest rule knows of the most transfers.
  const source = { node, rule: 'quorum:qr' }
  if (genesis === undefined) return (await claimedHolding(account, source)).sequence
  if (chain.genesis.params.stateCommitment !== 'merkle') {
    throw new UsageError(
      "this chain's state is a running hash, which proves no sequence number; add --sequence",
    )
  }
  return (await provedHolding(chain, account, source)).sequence
}

async function sendProved(
  chain: Chain,
  payload: Uint8Array,
  { node, rule, wait }: TransferFlags,
  timeoutMs: number,
): Promise<Receipt> {
  const client = new Client({ genesis: chain.genesis, nodes: node, rule })
  if (!wait) return { id: await client.submit(payload, { timeoutMs }) }

  const { id, height, commit, result } = await client.send(payload, { timeoutMs })
  return { id, height, blockHash: commit.hash, result }
}

function sourceOf(verified: boolean): string {
  return verified ? 'proved against the genesis' : "the node's word; --genesis proves it"
}

function ageOf({ ageMs }: ProvedHolding): string {
  return ageMs < 1000 ? formatDuration(ageMs) : formatDuration(Math.round(ageMs / 1000) * 1000)
}

/** An account's hex, or the path of its key file. */
function accountNamed(name: string): string {
  try {
    return parseAccount(name)
  } catch {
    if (existsSync(name)) return readKeyFile(name, 'account').publicKey
    throw new UsageError(`${name} is neither an account of 64 hex digits nor a key file`)
  }
}

/** With `--genesis`, a node cannot have a transfer signed for a chain of its choosing. */
async function tokenChain({ node, rule, genesis }: BalanceFlags): Promise<Chain> {
  const chain = new Chain(
    genesis === undefined
      ? parseGenesis(await callNode<Genesis>(node, { path: '/v1/genesis' }, 'chainId'))
      : readGenesisFile(genesis),
  )
  const { chainId, app } = chain.genesis
  if (app.name !== 'token') {
    throw new OperatorError(`${chainId} runs the app "${app.name}"; name a chain made with --app token`)
  }
  asUsage(() => parseRule(rule, chain))
  return chain
}

async function claimedHolding(account: string, { node, rule }: BalanceFlags): Promise<Holding> {
  const call = { path: `/v1/query/account/${account}`, query: { rule } }
  const { height, value } = await callNode<{ height: number; value: Holding }>(node, call, 'value')
  return { height, balance: value.balance, sequence: value.sequence }
}

async function provedHolding(
  chain: Chain,
  account: string,
  { node, rule }: BalanceFlags,
): Promise<ProvedHolding> {
  const { height, value, commit } = await new Client({ genesis: chain.genesis, nodes: node, rule }).get(
    accountKey(account),
  )
  const held = decodeAccount(value)
  const ageMs = Math.max(0, Date.now() - commit.timeMs)
  const parsed = parseRule(rule, chain)
  const stale = ageMs > STALE_AFTER_MS + (parsed.kind === 'sync' ? quietPeriodMs(parsed.deltaMs) : 0)
  return { height, balance: String(held.balance), sequence: held.sequence, time: commit.timeMs, ageMs, stale }
}

function asUsage<T>(read: () => T): T {
  try {
    return read()
  } catch (error) {
    throw new UsageError(messageOf(error))
  }
}
