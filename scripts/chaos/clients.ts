/** The verifying clients: those that watch, and those that pay. */

import { setTimeout as sleep } from 'node:timers/promises'
import { required } from '@flexbft/core'
import { accountKey, accountOf, decodeAccount, type KeyPair, signTransfer } from 'flexbft/app'
import { Client, ClientError } from 'flexbft/client'
import { Random } from './random.js'
import type { ClientRecord, CommitRecord, Receipt, Transcript, Transfer } from './transcript.js'

export const RULES = ['quorum:qr', 'quorum:n', 'sync:300ms', 'final:qr']
/** Senders pay together, this often, so that a block holds several transfers and a small machine keeps up. */
export const SEND_INTERVAL_MS = 500
const PAYING_CLIENTS = 2

/** Each begins at another node. */
function clientAt(genesis: string, urls: readonly string[], first: number, rule: string): Client {
  const nodes = [...urls.slice(first % urls.length), ...urls.slice(0, first % urls.length)]
  return new Client({ genesis, nodes, rule, requestTimeoutMs: 5000, staleAfterMs: 5000 })
}

export class Subscriber implements ClientRecord {
  readonly told: CommitRecord[] = []
  error: string | null = null
  readonly #stopping = new AbortController()

  constructor(
    readonly rule: string,
    genesis: string,
    urls: readonly string[],
    first: number,
  ) {
    this.follow(clientAt(genesis, urls, first, rule)).catch((error) => {
      if (!this.#stopping.signal.aborted) this.error = String(error)
    })
  }

  stop(): void {
    this.#stopping.abort()
  }

  private async follow(client: Client): Promise<void> {
    const blocks = client.subscribe({ from: 1, txs: true, signal: this.#stopping.signal })
    for await (const { height, hash, txs = [] } of blocks) {
      const transfers = txs
        .map(({ id, result }) => ({ ...(result as object), id }))
        // The inputs that set off the app's bugs move no money.
        .filter((tx): tx is Transfer => !('fault' in tx))
      this.told.push({ height, hash, transfers })
    }
  }
}

/** Each account sends a transfer, retries it until it has a proof of its commit, and then sends the next. */
export class Load {
  readonly receipts: Receipt[] = []
  /** What ended a sender early. */
  readonly errors: string[] = []
  private readonly clients: readonly Client[]
  private readonly stopping = new AbortController()
  private readonly senders: Promise<unknown>

  constructor(
    private readonly keys: readonly KeyPair[],
    genesis: string,
    urls: readonly string[],
    seed: number,
  ) {
    this.clients = Array.from({ length: PAYING_CLIENTS }, (_, index) =>
      clientAt(genesis, urls, 2 + 3 * index, 'quorum:qr'),
    )
    const senders = keys.map((key, index) =>
      this.pay(
        key,
        required(this.clients[index % PAYING_CLIENTS], "the sender's client"),
        new Random(seed, `sender ${index}`),
      ).catch((error) => {
        if (!this.stopping.signal.aborted) this.errors.push(String(error))
      }),
    )
    this.senders = Promise.all(senders)
  }

  async stop(): Promise<void> {
    this.stopping.abort()
    await this.senders
  }

  provedBalances(): Promise<Transcript['balances']> {
    const read = async (account: string): Promise<Transcript['balances'][number]> => {
      const { height, value } = await required(this.clients[0], 'the first client').get(accountKey(account))
      return { account, height, balance: String(decodeAccount(value).balance) }
    }
    return Promise.all(this.keys.map(accountOf).map(read))
  }

  private async pay(key: KeyPair, client: Client, random: Random): Promise<void> {
    const { genesisHash } = client.chain
    for (let sequence = 0; ; sequence++) {
      const to = accountOf(required(this.keys[random.between(0, this.keys.length - 1)], 'the recipient'))
      const payload = signTransfer(key, { genesisHash, to, amount: random.between(1, 1000), sequence })
      await this.send(client, payload, random.bytes().toString('hex'))
    }
  }

  private async send(client: Client, payload: Uint8Array, idempotencyKey: string): Promise<void> {
    const { signal } = this.stopping
    for (;;) {
      await sleep(SEND_INTERVAL_MS - (Date.now() % SEND_INTERVAL_MS), undefined, { signal })
      try {
        const { id, height, commit } = await client.send(payload, { idempotencyKey, signal })
        this.receipts.push({ id, height, hash: commit.hash })
        return
      } catch (error) {
        // A node that is behind may refuse a good transfer, but no honest node gives a false proof.
        const isFalse =
          !(error instanceof ClientError) || error.failures.some(({ code }) => code === 'invalid')
        if (isFalse) throw error
      }
    }
  }
}
