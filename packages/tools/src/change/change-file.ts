/** A change as operators pass it around. It holds the epoch that it ends, so that it can be read and signed offline. */
import { verifySignature } from '@flexbft/app'
import {
  type Approval,
  Chain,
  changeBytes,
  firstHandover,
  fromHex,
  type Genesis,
  type Handover,
  type Hash,
  type Header,
  handoverFault,
  handoverSchema,
  hashHandover,
  idOf,
  type SignedChange,
} from '@flexbft/core'
import { readJsonFile } from '@flexbft/node/files'
import { OperatorError } from '@flexbft/node/text'
import { replies } from '@flexbft/replies'
import { z } from 'zod'

export interface ChangeFile {
  readonly version: 1
  readonly chainId: string
  readonly genesisHash: Hash
  /** `start` is the block that began it, whose hash is the id; null for the first epoch. */
  readonly epoch: { readonly id: Hash; readonly start: Header | null; readonly handover: Handover }
  readonly next: Handover
  readonly approval: Approval
}

const schema: z.ZodType<ChangeFile> = z.strictObject({
  version: z.literal(1, { error: 'expected 1, the only version of a change that this build reads' }),
  chainId: z.string(),
  genesisHash: replies.hash,
  epoch: z.strictObject({ id: replies.hash, start: replies.header.nullable(), handover: handoverSchema }),
  next: handoverSchema,
  approval: replies.approval,
})

/** Throws unless it could end its epoch once it has enough signatures, and those that it has are good. */
export function readChangeFile(path: string): ChangeFile {
  const file = readJsonFile(path, schema)
  const fault = faultOf(file)
  if (fault !== undefined) throw new OperatorError(`${path}: ${fault}`)
  return file
}

/** What a file says of the first epoch can be checked only against the genesis. */
export function checkChain(path: string, file: ChangeFile, genesis: Genesis): void {
  const { genesisHash } = new Chain(genesis)
  if (file.genesisHash !== genesisHash || file.chainId !== genesis.chainId)
    throw new OperatorError(
      `${path} is for the chain with genesis ${file.genesisHash}, and this one has ${genesisHash}`,
    )
  if (file.epoch.start === null && hashHandover(file.epoch.handover) !== hashHandover(firstHandover(genesis)))
    throw new OperatorError(`${path} misstates the validators or parameters of the genesis`)
}

export function signedChangeOf({ epoch, next, approval }: ChangeFile): SignedChange {
  return { epochId: epoch.id, handover: next, approval }
}

export function epochNumberIn({ epoch }: ChangeFile): number {
  return epoch.start === null ? 0 : epoch.start.epoch + 1
}

function faultOf({ genesisHash, epoch, next, approval }: ChangeFile): string | undefined {
  const { id, start, handover } = epoch
  const isOfId =
    start === null
      ? id === genesisHash
      : idOf(start).hash === id && start.closing?.handoverHash === hashHandover(handover)
  if (!isOfId) return 'it misstates the epoch that it is for'

  const bytes = changeBytes(id, next, approval.expiresAtMs)
  const forged = approval.signatures.find(
    ({ publicKey, signature }) => !verifySignature(fromHex(signature), bytes, fromHex(publicKey)),
  )
  if (forged !== undefined)
    return `it was changed after the key ${forged.publicKey} signed it; propose it anew`
  return handoverFault(handover, next)
}
