import type { ValidatorIndex } from '../chain/units.js'
import type { Broadcast } from './wire.js'

/** The one validator that a message names as its signer, if it names one. */
export function signerOf(message: Broadcast): ValidatorIndex | undefined {
  switch (message.type) {
    case 'vote':
    case 'final':
      return message.vote.signer
    case 'blame':
      return message.blame.signer
    case 'status':
      return message.status.signer
    case 'report':
      return message.report.signer
    case 'attestation':
      return message.attestation.signer
    default:
      return undefined
  }
}
