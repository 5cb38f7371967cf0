import { type Signature, type Signed, type Statement, Verifier } from '@flexbft/core'

type ReportStatement = Extract<Statement, { type: 'report' }>

const REPORT_FIELDS = ['timeMs', 'challenge', 'answers', 'evidence'] as const

/** One memory of good signatures for a whole run. It adds reports, which are large and reach every node. */
export class SharedVerifier extends Verifier {
  private readonly reports = new Map<Signature, ReportStatement & Signed>()

  override accepts(statement: Statement, signed: Signed): boolean {
    if (statement.type !== 'report') return super.accepts(statement, signed)

    const known = this.reports.get(signed.signature)
    if (known?.signer === signed.signer && REPORT_FIELDS.every((field) => known[field] === statement[field]))
      return true
    if (!super.accepts(statement, signed)) return false
    this.reports.set(signed.signature, { ...statement, signer: signed.signer, signature: signed.signature })
    return true
  }
}
