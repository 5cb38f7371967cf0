import {
  type Chain,
  Epoch,
  type Handover,
  type Hash,
  type Header,
  hashHandover,
  idOf,
  ProofError,
} from '@flexbft/core'
import { replies } from '@flexbft/replies'
import { z } from 'zod'

/** Where a client stands, as JSON. A new client that is given it need not cross the earlier epochs again. */
export interface Checkpoint {
  readonly version: 1
  readonly genesisHash: Hash
  readonly epochId: Hash
  /** When that epoch was last known to be the current one, in Unix milliseconds. */
  readonly timeMs: number
  /** The block that began it, and what that block commits to. Null for the first epoch. */
  readonly start: { readonly header: Header; readonly handover: Handover } | null
}

/** What a client trusts. Of a checkpoint that is only an id, the rest is learnt from a node and checked against that. */
export interface Start {
  readonly epochId: Hash
  epoch: Epoch | undefined
  timeMs: number
}

const checkpointSchema: z.ZodType<Checkpoint> = z.object({
  version: z.literal(1),
  genesisHash: replies.hash,
  epochId: replies.hash,
  timeMs: replies.uint,
  start: replies.epochStart.nullable(),
})

/** Throws `TypeError`. */
export function startOf(chain: Chain, given: string | Checkpoint | undefined): Start {
  const { genesisHash, firstEpoch } = chain
  const epochId = typeof given === 'object' ? given.epochId : (given?.toLowerCase() ?? genesisHash)
  if (typeof given !== 'object') {
    if (!/^[0-9a-f]{64}$/.test(epochId))
      throw new TypeError('checkpoint: the id of an epoch is 64 hex digits')
    const epoch = epochId === genesisHash ? firstEpoch : undefined
    return { epochId, epoch, timeMs: firstEpoch.genesisHeader.timeMs }
  }

  const { data, error } = checkpointSchema.safeParse(given)
  if (data === undefined)
    throw new TypeError(`checkpoint: ${error.issues[0]?.path.join('.')}: ${error.issues[0]?.message}`)
  if (data.genesisHash !== genesisHash)
    throw new TypeError(`checkpoint: it is of another chain, ${data.genesisHash}`)
  const epoch = data.start === null ? firstEpoch : epochFrom(data.start, epochId)
  if (epoch.id !== epochId) throw new TypeError('checkpoint: it lacks the block that began its epoch')
  return { epochId, epoch, timeMs: data.timeMs }
}

/** The id is the header's hash, and the header commits to the handover. Throws `ProofError`. */
export function epochFrom({ header, handover }: NonNullable<Checkpoint['start']>, epochId: Hash): Epoch {
  if (idOf(header).hash !== epochId || header.closing?.handoverHash !== hashHandover(handover))
    throw new ProofError(`that is not the start of the epoch ${epochId}`)
  return Epoch.after(header, handover)
}

export function checkpointAt({ genesisHash }: Chain, epoch: Epoch, timeMs: number): Checkpoint {
  const start = epoch.number === 0 ? null : { header: epoch.genesisHeader, handover: epoch.handover }
  return { version: 1, genesisHash, epochId: epoch.id, timeMs, start }
}
