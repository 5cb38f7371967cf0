/** What an operator shares before a chain exists: a name, a public key, a power and addresses, under that key. */
import { keyPairFromSeed, verifySignature } from '@flexbft/app'
import { canonicalJson, fromHex, type Power, publicKeyFault, toHex, validatorSchema } from '@flexbft/core'
import { addressFault } from '@flexbft/network'
import { checked, readJsonFile } from '@flexbft/node/files'
import { OperatorError } from '@flexbft/node/text'
import { z } from 'zod'

export const ENTRY_ADDRESSES_MAX = 8

/** Consensus messages begin with "flexbft" and a zero byte, so neither can pass for the other. */
const DOMAIN = 'flexbft-entry\0'

export interface EntryContent {
  readonly version: 1
  readonly chainId: string
  readonly name: string
  readonly publicKey: string
  readonly power: Power
  /** Where others dial this validator, or its sentries. */
  readonly addresses: readonly string[]
}

export interface Entry extends EntryContent {
  readonly signature: string
}

const address = z.string().superRefine((text, context) => {
  const message = addressFault(text, 'peer')
  if (message !== undefined) context.addIssue({ code: 'custom', message })
})

const contentSchema = z.strictObject({
  version: z.literal(1, { error: 'expected 1, the only entry version that this build reads' }),
  chainId: validatorSchema.shape.name,
  ...validatorSchema.shape,
  addresses: z.array(address).max(ENTRY_ADDRESSES_MAX),
})

const entrySchema: z.ZodType<Entry> = contentSchema.extend({
  signature: z
    .string()
    .toLowerCase()
    .regex(/^[0-9a-f]{128}$/, { error: 'expected 128 hex digits' }),
})

export function signEntry(fields: Omit<EntryContent, 'version' | 'publicKey'>, seed: Uint8Array): Entry {
  const { publicKey, sign } = keyPairFromSeed(seed)
  const content = checked(contentSchema, { version: 1, ...fields, publicKey: toHex(publicKey) }, 'the entry')
  return { ...content, signature: toHex(sign(signedBytesOf(content))) }
}

/** Throws unless the entry is for this chain and its key's holder signed all of it. */
export function readEntry(path: string, chainId: string): Entry {
  const entry = readJsonFile(path, entrySchema)
  const fault = faultOf(entry, chainId)
  if (fault === undefined) return entry
  throw new OperatorError(`${path}: the entry of "${entry.name}" ${fault}`)
}

function faultOf({ signature, ...content }: Entry, chainId: string): string | undefined {
  const { publicKey, power } = content
  const keyFault = publicKeyFault(publicKey)

  if (keyFault !== undefined) return `has a key that ${keyFault}; ask for one made by flexbft entry`
  if (power < 1) return `has power ${power}; ask for one with at least 1`
  if (!verifySignature(fromHex(signature), signedBytesOf(content), fromHex(publicKey))) {
    return 'is forged, or was changed after it was signed; ask its operator for it again'
  }
  if (content.chainId !== chainId.normalize('NFC')) {
    return `is for the chain "${content.chainId}", not "${chainId}"; ask for one with that --chain-id`
  }
  return undefined
}

/** The signature covers the entry's meaning, so the file may be saved with any spacing or encoding. */
export function signedBytesOf(content: EntryContent): Uint8Array {
  return Buffer.from(DOMAIN + canonicalJson({ ...content }))
}
