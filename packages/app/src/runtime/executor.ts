import {
  type Body,
  bodyCodec,
  type Chain,
  DecodeError,
  decode,
  encode,
  type Hash,
  type Header,
  type Json,
  merkleRoot,
  receiptLeaves,
  required,
  sha256,
  type Tx,
  txId,
  txSize,
  type Verify,
} from '@flexbft/core'
import type { App } from '../app.js'
import { BlockDraft } from './block-draft.js'
import { EFFECT_CHECKSUM_BYTES, encodeChecksums, firstDifferingChecksum } from './effect-checksum.js'
import {
  AppError,
  type BlockInfo,
  type BuiltBlock,
  type ExecutedBlock,
  type Execution,
  type IdentifiedTx,
  type Omission,
  type Validation,
} from './execution.js'
import { Hooks } from './hooks.js'
import { Overlay } from './overlay.js'
import { Refusal } from './refusal.js'
import type { StateView, Writes } from './state-view.js'
import { TxSelection } from './tx-selection.js'

/** Runs one app under one genesis. It keeps nothing between calls. */
export class Executor implements Execution {
  private readonly hooks: Hooks

  constructor(
    app: App,
    private readonly chain: Chain,
    verify: Verify,
  ) {
    const { genesis, genesisHash } = chain
    this.hooks = new Hooks(app, Object.freeze({ chainId: genesis.chainId, genesisHash, verify }))
  }

  genesisWrites(): Writes {
    const overlay = new Overlay({ get: () => undefined, scan: () => [] })
    const refusal = this.hooks.init(overlay, this.chain.genesis.app.state)
    if (refusal !== undefined) throw new AppError(`the app's init failed: ${refusal.reason}`)
    return overlay.writes
  }

  check(payload: Uint8Array): string | undefined {
    return this.sizeFault(payload) ?? this.hooks.check(payload)?.reason
  }

  build(parent: StateView, block: BlockInfo, candidates: readonly IdentifiedTx[]): BuiltBlock {
    const { draft, included, omitted } = this.select(parent, block, candidates)
    const body = encode(bodyCodec, {
      txs: included.map(({ tx }) => tx),
      marks: encodeChecksums(draft.checksums),
    })
    const txIds = included.map(({ id }) => id)
    return { block: completeBlock(parent, draft, txIds, body, sha256(body)), omitted }
  }

  trial(parent: StateView, block: BlockInfo, candidates: readonly IdentifiedTx[]): readonly Omission[] {
    return this.select(parent, block, candidates).omitted
  }

  validate(
    parent: StateView,
    header: Header,
    body: Uint8Array,
    wasChecked: (id: Hash) => boolean,
  ): Validation {
    const invalid = (...faults: (string | undefined)[]): Validation => ({
      valid: false,
      reason: `at height ${header.height}, ${faults.filter((fault) => fault !== undefined).join('; ')}`,
    })

    const decoded = this.decodeBody(header, body)
    if (typeof decoded === 'string') return invalid(decoded)
    const { txs, marks: leaderChecksums } = decoded
    const txIds = txs.map(txId)
    const idAt = (index: number): Hash => required(txIds[index], "a transaction's id")
    const named = (index: number): string => `transaction ${index} (${idAt(index)})`

    // The cheap rules come first, for the whole block, so that breaking one costs no signature checks.
    const seen = new Set<Hash>()
    for (const [index, tx] of txs.entries()) {
      const id = idAt(index)
      if (seen.add(id).size <= index) return invalid(`${named(index)} is in the block twice`)
      const omission = this.protocolOmission(parent, header, id, tx)
      if (omission !== undefined) return invalid(`${named(index)} cannot be included: ${omission.reason}`)
    }

    const draft = new BlockDraft(this.hooks, parent, header)
    const divergence = (): string | undefined => {
      const index = firstDifferingChecksum(draft.checksums, leaderChecksums)
      return index < 0 ? undefined : `${named(index)} is the first whose effects differ from the leader's`
    }

    for (const [index, { payload }] of txs.entries()) {
      const refusal =
        (wasChecked(idAt(index)) ? undefined : this.hooks.check(payload)) ?? draft.append(payload)
      if (refusal !== undefined) return invalid(divergence(), `${named(index)} is refused: ${refusal.reason}`)
    }
    const refusal = draft.close()
    if (refusal !== undefined) return invalid(divergence(), `the block is refused by ${refusal.reason}`)

    const block = completeBlock(parent, draft, txIds, body, header.bodyHash)
    const differingTx = divergence()
    const differingRoots = rootFaults(header, block)
    if (differingTx === undefined && differingRoots.length === 0) return { valid: true, block }
    return invalid(differingTx ?? NO_TX_DIFFERS, ...differingRoots)
  }

  query(state: StateView, path: string): Json {
    const answer = this.hooks.query(new Overlay(state), path)
    if (answer instanceof Refusal) throw new AppError(answer.reason)
    return answer
  }

  private select(parent: StateView, block: BlockInfo, candidates: readonly IdentifiedTx[]): TxSelection {
    const { blockTxsMax, blockBytesMax } = this.chain.genesis.params
    const selection = new TxSelection(() => new BlockDraft(this.hooks, parent, block))
    const eligible: IdentifiedTx[] = []
    let bodyBytes = 0

    for (const candidate of candidates) {
      const { id, tx } = candidate
      const omission = this.protocolOmission(parent, block, id, tx)
      if (omission !== undefined) {
        selection.omitted.push(omission)
      } else if (eligible.length >= blockTxsMax || bodyBytes + txSize(tx) > blockBytesMax) {
        selection.omitted.push({ id, kind: 'deferred', reason: 'the block is full' })
      } else {
        eligible.push(candidate)
        bodyBytes += txSize(tx)
      }
    }

    const { overlay, block: appBlock } = selection.draft
    selection.choose(this.hooks.orderBlock(overlay, eligible, ({ tx }) => tx.payload, appBlock))
    return selection
  }

  /** Why the transaction cannot be in this block, by the rules that hold whatever the app. */
  private protocolOmission(parent: StateView, { timeMs }: BlockInfo, id: Hash, tx: Tx): Omission | undefined {
    const { txWindowMs } = this.chain
    const sizeFault = this.sizeFault(tx.payload)
    if (sizeFault !== undefined) return { id, kind: 'refused', reason: sizeFault }

    const earlier = parent.findTx(id)
    if (earlier !== undefined && earlier.timeMs + txWindowMs >= timeMs) {
      return { id, kind: 'duplicate', reason: `it was already executed at height ${earlier.height}` }
    }
    if (tx.expiresAtMs < timeMs) {
      return {
        id,
        kind: 'expired',
        reason: `it expired ${timeMs - tx.expiresAtMs} ms before the block's time`,
      }
    }
    if (tx.expiresAtMs > timeMs + txWindowMs) {
      return { id, kind: 'deferred', reason: "its expiry is more than txWindow after the block's time" }
    }
    return undefined
  }

  private sizeFault({ length }: Uint8Array): string | undefined {
    const { txBytesMax } = this.chain.genesis.params
    return length > txBytesMax ? `a payload of ${length} bytes is over the limit of ${txBytesMax}` : undefined
  }

  /** The body, or what is wrong with it. */
  private decodeBody(header: Header, bytes: Uint8Array): Body | string {
    const { blockBytesMax, blockTxsMax } = this.chain.genesis.params
    if (bytes.length > blockBytesMax) {
      return `the body has ${bytes.length} bytes, over the limit of ${blockBytesMax}`
    }

    let body: Body
    try {
      body = decode(bodyCodec, bytes)
    } catch (error) {
      if (error instanceof DecodeError) return `the body is malformed: ${error.message}`
      throw error
    }

    const count = body.txs.length
    if (count > blockTxsMax) return `the body has ${count} transactions, over the limit of ${blockTxsMax}`
    if (count !== header.txCount)
      return `the body has ${count} transactions and the header says ${header.txCount}`
    if (body.marks.length !== count * EFFECT_CHECKSUM_BYTES)
      return 'the body does not have one effect checksum for each transaction'
    return body
  }
}

const NO_TX_DIFFERS =
  "no transaction's effects differ from the leader's, which leaves endBlock, init or the header"

function completeBlock(
  parent: StateView,
  draft: BlockDraft,
  txIds: Hash[],
  body: Uint8Array,
  bodyHash: Hash,
): ExecutedBlock {
  const { outcomes, overlay } = draft
  const state = parent.stage(overlay.writes)
  const receiptsRoot = merkleRoot(receiptLeaves(txIds, outcomes))
  return {
    txCount: txIds.length,
    bodyHash,
    receiptsRoot,
    stateRoot: state.root,
    body,
    txIds,
    outcomes,
    state,
  }
}

function rootFaults(header: Header, block: ExecutedBlock): string[] {
  return (['stateRoot', 'receiptsRoot'] as const)
    .filter((root) => header[root] !== block[root])
    .map((root) => `${root} is ${header[root]} in the header and ${block[root]} here`)
}
