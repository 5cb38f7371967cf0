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
import { Client } from '@flexbft/client'
import { Chain, type Genesis, parseGenesis, parseRule, publicKeyFault } from '@flexbft/core'
import { readGenesisFile } from '@flexbft/node/files'
import { newSeed, publicKeyOfSeed, readKeyFile, readSeed, writeKeyFile } from '@flexbft/node/home'
import { messageOf, OperatorError } from '@flexbft/node/text'
import { columns, print, printJson } from '../output.js'
import { choosePassphrase, findPassphrase } from '../passphrase.js'
import { callNode } from '../remote/call.js'
import { type SubmitFlags, submit } from '../remote/submit.js'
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
  const holding = verified ? await provedHolding(chain, account, flags) : await claimedHolding(account, flags)
  if (flags.json) return printJson({ account, ...holding, verified })

  const source = verified ? 'proved against the genesis' : "the node's word; --genesis proves it"
  print(
    ...columns([
      ['account', account],
      ['balance', holding.balance],
      ['next sequence', holding.sequence],
      ['as of', `height ${holding.height} under ${flags.rule} (${source})`],
    ]),
  )
}

export async function transfer(flags: TransferFlags): Promise<void> {
  const { amount, memo, node, rule } = flags
  const to = accountNamed(flags.to)
  const fault = publicKeyFault(to)
  if (fault !== undefined) throw new UsageError(`--to ${to} ${fault}, so the money would be lost; check it`)

  const seed = await readSeed(flags.key, 'account', () =>
    findPassphrase(flags.passphraseFile, 'Passphrase: '),
  )
  const key = keyPairFromSeed(seed)
  const from = accountOf(key)
  const chain = await tokenChain(flags)
  // The weakest rule knows of the most transfers. A wrong number moves no money twice.
  const sequence = flags.sequence ?? (await claimedHolding(from, { node, rule: 'quorum:qr' })).sequence
  const order: TransferOrder = { genesisHash: chain.genesisHash, to, amount, sequence, memo }

  const receipt = await submit(
    asUsage(() => signTransfer(key, order)),
    flags,
    `and to try again without paying twice, add --sequence ${sequence}`,
  )
  if (flags.json) return printJson({ ...receipt, from, to, amount: String(amount), sequence })
  print(
    ...columns([
      flags.wait
        ? ['committed', `at height ${receipt.height} under ${rule}`]
        : ['pending', 'not committed yet'],
      ['id', receipt.id],
      ['from', `${from} (sequence ${sequence})`],
      ['to', to],
      ['amount', String(amount)],
    ]),
  )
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

async function provedHolding(chain: Chain, account: string, { node, rule }: BalanceFlags): Promise<Holding> {
  const { height, value } = await new Client({ genesis: chain.genesis, nodes: node, rule }).get(
    accountKey(account),
  )
  const held = decodeAccount(value)
  return { height, balance: String(held.balance), sequence: held.sequence }
}

function asUsage<T>(read: () => T): T {
  try {
    return read()
  } catch (error) {
    throw new UsageError(messageOf(error))
  }
}
