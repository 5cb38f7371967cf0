import {
  accusedBy,
  codec,
  type Evidence,
  evidenceCodec,
  evidenceFault,
  FORMAT_LIMITS,
  type View,
} from '@flexbft/core'
import { Saved } from '../saved.js'
import type { Uses } from '../services.js'

/** One proof convicts, so a few of each type against each validator are all that is kept: one for a view. */
const PROOFS_PER_OFFENCE = 4
const OFFENCE_TYPES = 3

const poolCodec = codec.list(evidenceCodec, FORMAT_LIMITS.validators * OFFENCE_TYPES * PROOFS_PER_OFFENCE)

/** Proofs of misbehaviour, stored and passed on. */
export class EvidencePool {
  all: readonly Evidence[]
  private readonly saved: Saved<readonly Evidence[]>
  /** The views of the proofs held, by type and accused. Every validator passes each proof on, so most are known. */
  private readonly views = new Map<string, View[]>()
  private isSaved = true

  constructor(
    private readonly services: Uses<'validators' | 'verifier' | 'store' | 'transport' | 'log' | 'events'>,
  ) {
    this.saved = new Saved(services.store, 'evidence', poolCodec)
    this.all = this.saved.load() ?? []
    for (const evidence of this.all) this.index(evidence)
  }

  /** Costs no signature check. */
  wants(evidence: Evidence): boolean {
    const views = this.views.get(this.offenceOf(evidence)) ?? []
    return views.length < PROOFS_PER_OFFENCE && !views.includes(viewOf(evidence))
  }

  /** What this node found is checked like anything else, so that it never passes on a proof that fails. */
  add(evidence: Evidence): void {
    const { validators, verifier, transport, log, events } = this.services
    if (!this.wants(evidence) || evidenceFault(verifier, evidence) !== undefined) return

    this.all = [...this.all, evidence]
    this.index(evidence)
    this.isSaved = false
    transport.broadcast({ type: 'evidence', evidence })

    const validator = accusedBy(verifier, evidence)
    const name = validators.members[validator]?.name
    log.warn({ validator, name, view: viewOf(evidence), type: evidence.type }, 'evidence of misbehaviour')
    events.emit('evidence', evidence)
  }

  /** Proofs come in bursts, so the pool is encoded once for each write and not once for each proof. */
  save(): void {
    if (!this.isSaved) this.saved.save(this.all)
    this.isSaved = true
  }

  private index(evidence: Evidence): void {
    const offence = this.offenceOf(evidence)
    this.views.set(offence, [...(this.views.get(offence) ?? []), viewOf(evidence)])
  }

  private offenceOf(evidence: Evidence): string {
    return `${evidence.type} ${accusedBy(this.services.verifier, evidence)}`
  }
}

function viewOf(evidence: Evidence): View {
  return evidence.type === 'double-proposal' ? evidence.first.header.view : evidence.lower.block.view
}
