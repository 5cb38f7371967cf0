/** What a test is told of a block. */
import { type AppEvent, type Header, type Json, parseOutcome, required } from '@flexbft/core'
import type { Block } from '../app.js'
import type { ExecutedBlock, IdentifiedTx, Omission } from '../runtime/execution.js'

export interface TestReceipt {
  readonly payload: Uint8Array
  /** A `pending` transaction said "not yet", and is offered to the following blocks until it expires. */
  readonly status: 'executed' | 'refused' | 'pending' | 'expired'
  /** Null unless it was executed. */
  readonly result: Json
  readonly events: readonly AppEvent[]
  /** Why it was not executed. */
  readonly reason?: string
}

export interface TestBlock extends Block {
  /** One for each payload given, in that order. */
  readonly receipts: readonly TestReceipt[]
  /** One for each transaction that earlier blocks left pending. */
  readonly retried: readonly TestReceipt[]
  /** What the block holds, in the order of execution. */
  readonly executed: readonly TestReceipt[]
  /** What `endBlock` returned and emitted. */
  readonly end: { readonly result: Json; readonly events: readonly AppEvent[] }
}

export function testBlockOf(
  { height, timeMs }: Header,
  { txIds, outcomes }: ExecutedBlock,
  omissions: ReadonlyMap<string, Omission>,
  given: readonly IdentifiedTx[],
  retried: readonly IdentifiedTx[],
): TestBlock {
  const STATUS = {
    refused: 'refused',
    duplicate: 'refused',
    deferred: 'pending',
    expired: 'expired',
  } as const
  const outcomeById = new Map(txIds.map((id, index) => [id, outcomes[index]]))
  const receipts = new Map<string, TestReceipt>()

  for (const { id, tx } of [...retried, ...given]) {
    const omission = omissions.get(id)
    receipts.set(id, {
      payload: tx.payload.slice(),
      ...parseOutcome(outcomeById.get(id) ?? ''),
      ...(omission ? { status: STATUS[omission.kind], reason: omission.reason } : { status: 'executed' }),
    })
  }

  const receiptOf = (id: string): TestReceipt => required(receipts.get(id), "a transaction's receipt")
  return {
    height,
    time: timeMs,
    receipts: given.map(({ id }) => receiptOf(id)),
    retried: retried.map(({ id }) => receiptOf(id)),
    executed: txIds.map(receiptOf),
    end: parseOutcome(outcomes.at(-1) ?? ''),
  }
}
