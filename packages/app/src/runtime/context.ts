/** The last argument of every hook. */
import {
  type AnyEvidence,
  accusedBy,
  anyEvidenceCodec,
  decode,
  type Epoch,
  encode,
  evidenceFault,
  type Verifier,
} from '@flexbft/core'
import type { Context, Offence } from '../app.js'

type ChainFacts = Pick<Context, 'chainId' | 'genesisHash' | 'verify'>

/** The epochs up to the one being executed, which every node has. */
export type EarlierEpochs = (number: number) => Epoch | undefined

/** A transaction is checked once, perhaps in an earlier epoch than its block's, so `check` may depend on none. */
export function checkContext(facts: ChainFacts): Context {
  const refuse = (what: string): never => {
    throw new TypeError(`check cannot use context.${what}, which changes with the epoch; do that in execute`)
  }
  const context = { ...facts, verifyEvidence: (): never => refuse('verifyEvidence') }
  for (const name of ['epoch', 'validators'])
    Object.defineProperty(context, name, { get: () => refuse(name) })
  return Object.freeze(context) as unknown as Context
}

export function epochContext(facts: ChainFacts, verifier: Verifier, earlier: EarlierEpochs): Context {
  const { epoch } = verifier
  const verifyEvidence = (bytes: Uint8Array): Offence | undefined => {
    const { evidence, number } = parseEvidence(bytes) ?? {}
    if (evidence === undefined || number === undefined || number > epoch.number) return undefined
    const of = number === epoch.number ? epoch : earlier(number)
    if (of === undefined || evidenceFault(verifier.inEpoch(of), evidence) !== undefined) return undefined
    const member = of.validators.members[accusedBy(of, evidence)]
    return member && { type: evidence.type, epoch: number, name: member.name, publicKey: member.publicKey }
  }
  const validators = Object.freeze(epoch.validators.members.map((member) => Object.freeze({ ...member })))
  return Object.freeze({ ...facts, epoch: epoch.number, validators, verifyEvidence })
}

/** Through the binary format and back, which leaves only what is well formed. */
function parseEvidence(bytes: Uint8Array): { evidence: AnyEvidence; number: number } | undefined {
  try {
    const json = JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(bytes))
    const number: unknown = json.epoch?.number ?? 0
    if (typeof number !== 'number' || !Number.isSafeInteger(number) || number < 0) return undefined
    return { evidence: decode(anyEvidenceCodec, encode(anyEvidenceCodec, json)), number }
  } catch {
    return undefined
  }
}
