import { randomBytes } from 'node:crypto'
import { accountOf, type KeyPair, keyPairFromSeed, signTransfer } from '@flexbft/app'
import { type Hash, type Json, required } from '@flexbft/core'

/** A source of payloads, in base64. */
export interface Workload {
  /** Undefined when it has run out. */
  next(node: number): string | undefined
  /** The node had no room for these. */
  requeue(node: number, payloads: readonly string[]): void
}

/** A key and its `=` are a multiple of three bytes, so that their base64 can be joined to a value's. */
export const KEY_BYTES = 14
export const KV_BYTES_MIN = KEY_BYTES + 1
const VALUES = 1024

/** The key with this number. Consecutive numbers lie far apart, as real keys do. */
export function keyOf(run: string, index: number): string {
  return (Math.imul(index, 0x9e3779b1) >>> 0).toString(16).padStart(8, '0') + run
}

export function newRunName(): string {
  return randomBytes(3).toString('hex')
}

/** Random text, so that nothing gains from compression. */
export function randomValues(bytes: number): Buffer[] {
  return Array.from({ length: VALUES }, () =>
    Buffer.from(randomBytes(bytes).toString('base64').slice(0, bytes)),
  )
}

/** Writes `keyCount` keys in turn, over and over; by default each key once. */
export function kvWorkload(txBytes: number, keyCount: number = 2 ** 32): Workload {
  const run = newRunName()
  const values = randomValues(txBytes - KV_BYTES_MIN).map((value) => value.toString('base64'))
  let sent = 0
  return {
    next(): string {
      sent++
      return (
        Buffer.from(`${keyOf(run, sent % keyCount)}=`, 'latin1').toString('base64') + values[sent % VALUES]
      )
    },
    requeue: () => undefined,
  }
}

const ACCOUNTS = 8192
const TRANSFER_BYTES_BEFORE_MEMO = 153
export const TOKEN_BYTES = { min: TRANSFER_BYTES_BEFORE_MEMO, max: TRANSFER_BYTES_BEFORE_MEMO + 128 } as const

/** Funded accounts, which sign every transfer before the clock starts. */
export class TokenAccounts {
  private readonly keys: KeyPair[] = Array.from({ length: ACCOUNTS }, () => keyPairFromSeed(randomBytes(32)))

  genesisState(): Json {
    return { balances: Object.fromEntries(this.keys.map((key) => [accountOf(key), '1000000000'])) }
  }

  /** Each account sends through one node, as a wallet does. */
  workload(genesisHash: Hash, txBytes: number, count: number, nodeCount: number): Workload {
    const queues: string[][] = Array.from({ length: nodeCount }, () => [])
    const accounts = this.keys.map(accountOf)
    const memos = randomValues(txBytes - TRANSFER_BYTES_BEFORE_MEMO).map(String)

    for (let index = count - 1; index >= 0; index--) {
      const sender = index % ACCOUNTS
      const to = required(accounts[(index * 7919 + 1) % ACCOUNTS], 'the recipient')
      const order = {
        genesisHash,
        to,
        amount: 1,
        sequence: Math.floor(index / ACCOUNTS),
        memo: required(memos[index % VALUES], 'the memo'),
      }
      queues[sender % nodeCount]?.push(
        Buffer.from(signTransfer(required(this.keys[sender], "the sender's key"), order)).toString('base64'),
      )
    }
    return {
      next: (node) => queues[node]?.pop(),
      // Later transfers of the same accounts cannot commit without them.
      requeue: (node, payloads) => void queues[node]?.push(...payloads.toReversed()),
    }
  }
}
