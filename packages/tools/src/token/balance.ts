import { accountKey, decodeAccount } from '@flexbft/app'
import { Client, STALE_AFTER_MS } from '@flexbft/client'
import { type Chain, parseRule, quietPeriodMs } from '@flexbft/core'
import { callNode } from '../remote/call.js'
import { resolveAccount } from './account.js'
import { type ReadOptions, tokenChain } from './chain.js'

export interface AccountState {
  readonly height: number
  readonly balance: string
  readonly sequence: number
}

export interface ProvedAccountState extends AccountState {
  /** Of the commit, in milliseconds. */
  readonly time: number
  readonly ageMs: number
  /** A proof shows that a balance was true, and not that it still is. */
  readonly stale: boolean
}

export type Balance = { readonly account: string } & (
  | (AccountState & { readonly verified: false })
  | (ProvedAccountState & { readonly verified: true })
)

export async function readBalance(name: string, options: ReadOptions): Promise<Balance> {
  const account = resolveAccount(name)
  const chain = await tokenChain(options)
  return options.genesis === undefined
    ? { account, ...(await claimedState(account, options)), verified: false }
    : { account, ...(await provedState(chain, account, options)), verified: true }
}

export async function claimedState(account: string, { node, rule }: ReadOptions): Promise<AccountState> {
  const call = { path: `/v1/query/account/${account}`, query: { rule } }
  const { height, value } = await callNode<{ height: number; value: AccountState }>(node, call, 'value')
  return { height, balance: value.balance, sequence: value.sequence }
}

export async function provedState(
  chain: Chain,
  account: string,
  { node, rule }: ReadOptions,
): Promise<ProvedAccountState> {
  const { height, value, commit } = await new Client({ genesis: chain.genesis, nodes: node, rule }).get(
    accountKey(account),
  )
  const held = decodeAccount(value)
  const ageMs = Math.max(0, Date.now() - commit.timeMs)
  const parsed = parseRule(rule, chain)
  const stale = ageMs > STALE_AFTER_MS + (parsed.kind === 'sync' ? quietPeriodMs(parsed.deltaMs) : 0)
  return { height, balance: String(held.balance), sequence: held.sequence, time: commit.timeMs, ageMs, stale }
}
