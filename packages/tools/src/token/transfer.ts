import { accountOf, keyPairFromSeed, signTransfer, type TransferOrder } from '@flexbft/app'
import { Client } from '@flexbft/client'
import { type Chain, publicKeyFault } from '@flexbft/core'
import { readSeed } from '@flexbft/node/home'
import { messageOf, OperatorError } from '@flexbft/node/text'
import type { PassphraseSource } from '../keys/passphrase-source.js'
import { type SubmitOptions, type SubmitReply, submit, timeoutMsOf } from '../remote/submit.js'
import { orUsageError, UsageError } from '../usage-error.js'
import { resolveAccount } from './account.js'
import { claimedState, provedState } from './balance.js'
import { type ReadOptions, tokenChain } from './chain.js'

export interface TransferOptions extends ReadOptions, SubmitOptions {
  readonly key: string
  readonly to: string
  readonly amount: bigint
  readonly memo?: string
  readonly sequence?: number
}

export interface SentTransfer extends SubmitReply {
  readonly from: string
  readonly to: string
  readonly amount: string
  readonly sequence: number
  /** Whether its commit is proved against the genesis. */
  readonly verified: boolean
}

export async function sendTransfer(
  options: TransferOptions,
  passphrases: PassphraseSource,
): Promise<SentTransfer> {
  const { amount, memo } = options
  const verified = options.genesis !== undefined
  const timeoutMs = await timeoutMsOf(options)
  const to = resolveAccount(options.to)
  const fault = publicKeyFault(to)
  if (fault !== undefined) throw new UsageError(`--to ${to} ${fault}, so the money would be lost; check it`)

  const seed = await readSeed(options.key, 'account', passphrases.existing)
  const key = keyPairFromSeed(seed)
  const from = accountOf(key)
  const chain = await tokenChain(options)
  const sequence = options.sequence ?? (await nextSequence(chain, from, options))
  const order: TransferOrder = { genesisHash: chain.genesisHash, to, amount, sequence, memo }
  const payload = orUsageError(() => signTransfer(key, order))

  // Whatever the node answers, it now holds a signed transfer, and only the same number rules that one out.
  const sending = verified ? sendProved(chain, payload, options, timeoutMs) : submit(payload, options)
  const receipt = await sending.catch((error) => {
    throw new OperatorError(
      `${messageOf(error)}; to try again without paying twice, add --sequence ${sequence}`,
    )
  })
  return { ...receipt, from, to, amount: String(amount), sequence, verified: verified && options.wait }
}

/** A node that names too high a number can keep the transfer, and play it once the account has got there. */
async function nextSequence(
  chain: Chain,
  account: string,
  { node, genesis }: TransferOptions,
): Promise<number> {
  // The weakest rule knows of the most transfers.
  const source = { node, rule: 'quorum:qr' }
  if (genesis === undefined) return (await claimedState(account, source)).sequence
  if (chain.genesis.params.stateCommitment !== 'merkle') {
    throw new UsageError(
      "this chain's state is a running hash, which proves no sequence number; add --sequence",
    )
  }
  return (await provedState(chain, account, source)).sequence
}

async function sendProved(
  chain: Chain,
  payload: Uint8Array,
  { node, rule, wait }: TransferOptions,
  timeoutMs: number,
): Promise<SubmitReply> {
  const client = new Client({ genesis: chain.genesis, nodes: node, rule })
  if (!wait) return { id: await client.submit(payload, { timeoutMs }) }

  const { id, height, commit, result } = await client.send(payload, { timeoutMs })
  return { id, height, blockHash: commit.hash, result }
}
