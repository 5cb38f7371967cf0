import type { Json } from '@flexbft/core'
import { type App, NotYet, type ReadonlyState, type State } from '../app.js'
import { latin1 } from '../runtime/state-key.js'
import { zeroCopy } from '../runtime/zero-copy.js'
import { decodeText, toInteger } from '../values.js'
import { AMOUNT_MAX, decodeTransfer, isSignedBySender, parseAccount } from './transfer.js'

const ACCOUNTS = 'account/'
/** How far ahead of an account's next sequence number a transfer may wait. */
export const SEQUENCE_GAP_MAX = 10_000
/** Anyone can ask for the supply, and the node does nothing else while it adds. */
export const SUPPLY_PAGE_ACCOUNTS = 20_000

export interface TokenAccount {
  readonly balance: bigint
  /** The number that the account's next transfer must carry. */
  readonly sequence: number
}

/** Where the state holds an account, as `{"balance":"100","sequence":0}`. */
export function accountKey(account: string): string {
  return ACCOUNTS + parseAccount(account)
}

/** An account that the state does not hold is empty. */
export function decodeAccount(value: Uint8Array | undefined): TokenAccount {
  if (value === undefined) return { balance: 0n, sequence: 0 }
  const { balance, sequence } = JSON.parse(latin1(value)) as { balance: string; sequence: number }
  return { balance: BigInt(balance), sequence }
}

/** A fixed supply, moved by signed transfers. The genesis state is `{"balances": {ACCOUNT: AMOUNT}}`. */
export const token: App = zeroCopy({
  name: 'token',

  init(state, genesisState): void {
    let supply = 0n
    for (const [name, amount] of genesisBalances(genesisState)) {
      try {
        const account = parseAccount(name)
        const balance = toInteger(amount)
        supply += balance
        if (balance < 0n) throw new RangeError('a balance cannot be negative')
        if (supply > AMOUNT_MAX) throw new RangeError('the balances add up to more than 2^128 - 1')
        if (state.get(ACCOUNTS + account) !== undefined) throw new RangeError('the account is listed twice')
        writeAccount(state, account, { balance, sequence: 0 })
      } catch (error) {
        throw new TypeError(`app.state.balances.${name}: ${(error as Error).message}`)
      }
    }
  },

  check(payload, context): void {
    decodeTransfer(payload)
    if (!isSignedBySender(payload, context)) {
      throw new Error(
        `the signature is not the sender's, or was made for a chain other than ${context.chainId}`,
      )
    }
  },

  /** Each sender's transfers keep their places in the queue, and fill them in sequence. */
  orderBlock(_state, payloads): Uint8Array[] {
    const transfers = payloads.map((payload) => ({ payload, transfer: decodeTransfer(payload) }))
    const queues = new Map<string, Uint8Array[]>()
    for (const { payload, transfer } of transfers
      .toSorted((a, b) => a.transfer.sequence - b.transfer.sequence)
      .reverse()) {
      const queue = queues.get(transfer.from) ?? []
      queue.push(payload)
      queues.set(transfer.from, queue)
    }
    return transfers.flatMap(({ transfer }) => queues.get(transfer.from)?.pop() ?? [])
  },

  execute(state, payload): unknown {
    const transfer = decodeTransfer(payload)
    const { from, to, amount, sequence } = transfer
    const sender = readAccount(state, from)

    if (sequence < sender.sequence) {
      throw new Error(`sequence number ${sequence} is already used; the next is ${sender.sequence}`)
    }
    // Funds are judged before the turn, so that an empty account cannot park transfers in every mempool.
    if (amount > sender.balance)
      throw new Error(`insufficient funds: ${amount} asked, ${sender.balance} held`)
    if (sequence > sender.sequence + SEQUENCE_GAP_MAX) {
      throw new Error(`sequence number ${sequence} is too far ahead; the next is ${sender.sequence}`)
    }
    if (sequence > sender.sequence) throw new NotYet(`waiting for sequence number ${sender.sequence}`)

    writeAccount(state, from, { balance: sender.balance - amount, sequence: sequence + 1 })
    // Read only now, because the recipient may be the sender.
    const recipient = readAccount(state, to)
    writeAccount(state, to, { balance: recipient.balance + amount, sequence: recipient.sequence })

    state.emit('transfer', { from, to, amount })
    return transfer
  },

  query(state, path): unknown {
    if (path.startsWith(ACCOUNTS)) return readAccount(state, parseAccount(path.slice(ACCOUNTS.length)))
    if (path === 'supply') return addBalances(state, undefined)
    if (path.startsWith('supply/')) return addBalances(state, accountKey(path.slice('supply/'.length)))
    throw new Error('expected the path account/ACCOUNT, supply or supply/ACCOUNT')
  },
})

function readAccount(state: ReadonlyState, account: string): TokenAccount {
  return decodeAccount(state.get(ACCOUNTS + account))
}

/** An emptied account stays: without its sequence number, its old transfers could be played again. */
function writeAccount(state: State, account: string, { balance, sequence }: TokenAccount): void {
  state.set(ACCOUNTS + account, `{"balance":"${balance}","sequence":${sequence}}`)
}

/** `next` is null when no account is left, and otherwise the path that adds up the following ones. */
function addBalances(state: ReadonlyState, after: string | undefined): Json {
  let supply = 0n
  let accounts = 0
  let lastKey: Uint8Array = new Uint8Array()
  for (const [key, value] of state.scan(ACCOUNTS, { after })) {
    if (accounts === SUPPLY_PAGE_ACCOUNTS) {
      return {
        supply: String(supply),
        accounts,
        next: `supply/${decodeText(lastKey).slice(ACCOUNTS.length)}`,
      }
    }
    supply += decodeAccount(value).balance
    accounts++
    lastKey = key
  }
  return { supply: String(supply), accounts, next: null }
}

function genesisBalances(genesisState: Json): [string, Json][] {
  if (genesisState === null) return []
  if (isObject(genesisState)) {
    const { balances = {}, ...unknown } = genesisState
    if (isObject(balances) && Object.keys(unknown).length === 0) return Object.entries(balances)
  }
  throw new TypeError('app.state: expected {"balances": {ACCOUNT: AMOUNT}} and no other key')
}

function isObject(value: Json): value is { readonly [key: string]: Json } {
  return typeof value === 'object' && value !== null && !Array.isArray(value)
}
