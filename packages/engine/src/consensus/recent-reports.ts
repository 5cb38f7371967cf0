import type { Report, Signature, ValidatorIndex } from '@flexbft/core'

/** A report may be overtaken by one of its signer's that was made this much later. */
const REORDERING_MS = 2000
const REMEMBERED_PER_SIGNER = 64

/**
 * Tells a validator's live reports from replays of its old ones. Anyone can record those, and if honest nodes passed
 * them on they would use up the room that the live ones need at the next hop.
 */
export class RecentReports {
  private readonly bySigner = new Map<ValidatorIndex, { floorMs: number; signatures: Signature[] }>()

  has({ signer, signature }: Report): boolean {
    return this.bySigner.get(signer)?.signatures.includes(signature) === true
  }

  isOld({ signer, timeMs }: Report): boolean {
    return timeMs < (this.bySigner.get(signer)?.floorMs ?? 0)
  }

  /** The report has been checked. One from the future must not make its signer's later ones look old. */
  add({ signer, signature, timeMs }: Report, wallMs: number): void {
    const { floorMs = 0, signatures = [] } = this.bySigner.get(signer) ?? {}
    this.bySigner.set(signer, {
      floorMs: Math.max(floorMs, Math.min(timeMs, wallMs) - REORDERING_MS),
      signatures: [...signatures, signature].slice(-REMEMBERED_PER_SIGNER),
    })
  }
}
