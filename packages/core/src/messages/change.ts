/** Signing a change of epoch, and checking who has. Its signers are named by key, since they come from two sets. */
import type { Epoch } from '../chain/epoch.js'
import {
  type Approval,
  type Handover,
  handoverFault,
  hashHandover,
  type SignedChange,
} from '../chain/handover.js'
import type { Power } from '../chain/units.js'
import type { Hash } from '../encoding/hash.js'
import { fromHex } from '../encoding/hex.js'
import { signedBytes, type Verifier } from './statement.js'

/** What each operator signs. */
export function changeBytes(epochId: Hash, handover: Handover, expiresAtMs: number): Uint8Array {
  return signedBytes(epochId, { type: 'change', handoverHash: hashHandover(handover), expiresAtMs })
}

/** The power, in one set, of the keys that have signed. */
export function approvedPower(
  { validators }: Pick<Handover, 'validators'>,
  approval: Approval | null,
): Power {
  const keys = new Set(approval?.signatures.map(({ publicKey }) => publicKey))
  return validators.reduce((sum, { publicKey, power }) => sum + (keys.has(publicKey) ? power : 0), 0)
}

/** Checks each signature, however few there are. */
export function approvalFault(
  verifier: Verifier,
  handover: Handover,
  approval: Approval,
): string | undefined {
  const { epoch } = verifier
  const members = [...epoch.handover.validators, ...handover.validators]
  const names = new Map(members.map(({ publicKey, name }) => [publicKey, name]))
  let previous = ''
  for (const { publicKey } of approval.signatures) {
    if (!names.has(publicKey)) return `the key ${publicKey} is in neither set`
    if (publicKey <= previous) return `the key ${publicKey} is repeated or out of order`
    previous = publicKey
  }

  const bytes = changeBytes(epoch.id, handover, approval.expiresAtMs)
  const forged = approval.signatures.find(
    ({ publicKey, signature }) => !verifier.verify(fromHex(signature), bytes, fromHex(publicKey)),
  )
  return forged && `the signature of "${names.get(forged.publicKey)}" is not for this change in this epoch`
}

/** Why no block of the verifier's epoch could carry this change, whatever its time. */
export function changeFault(verifier: Verifier, change: SignedChange): string | undefined {
  const { epoch } = verifier
  const { handover, approval } = change
  if (change.epochId !== epoch.id) return `it is for epoch ${change.epochId}, and this is ${epoch.id}`
  return (
    shortfall(epoch, handover, approval) ??
    approvalFault(verifier, handover, approval) ??
    handoverFault(epoch.handover, handover)
  )
}

function shortfall(epoch: Epoch, next: Handover, approval: Approval): string | undefined {
  for (const [which, set] of [
    ['current', epoch.handover],
    ['new', next],
  ] as const) {
    const power = approvedPower(set, approval)
    if (power < set.quorum)
      return `power ${power} of the ${which} set has signed it, and it needs ${set.quorum}`
  }
  return undefined
}
