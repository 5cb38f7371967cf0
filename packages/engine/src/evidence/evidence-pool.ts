import {
  accusedBy,
  codec,
  type Epoch,
  type Evidence,
  evidenceCodec,
  evidenceFault,
  FORMAT_LIMITS,
  type Hash,
  type View,
} from '@flexbft/core'
import type { EpochEvidence } from '../api.js'
import { Saved } from '../saved.js'
import type { Uses } from '../services.js'

/** One proof convicts, so a few of each type against each key are all that is kept: one for a view. */
const PROOFS_PER_OFFENCE = 4
const OFFENCE_TYPES = 3
const PROOFS_MAX = FORMAT_LIMITS.validators * OFFENCE_TYPES * PROOFS_PER_OFFENCE

interface Stored {
  readonly epochId: Hash
  readonly evidence: Evidence
}

/** Proofs of misbehaviour in every epoch that the node follows, stored and passed on. */
export class EvidencePool {
  all: readonly EpochEvidence[]
  /** The first epoch's are stored as they were before there were others. */
  private readonly first: Saved<readonly Evidence[]>
  private readonly later: Saved<readonly Stored[]>
  /** The epochs and views of the proofs held, by type and accused. Every validator passes each proof on, so most are known. */
  private readonly views = new Map<string, string[]>()
  private isSaved = true

  constructor(private readonly services: Uses<'chain' | 'store' | 'log' | 'events'>) {
    const { chain, store } = services
    const stored = codec.struct<Stored>({ epochId: codec.hash, evidence: evidenceCodec })
    this.first = new Saved(store, 'evidence', codec.list(evidenceCodec, PROOFS_MAX))
    this.later = new Saved(store, 'later-evidence', codec.list(stored, PROOFS_MAX))
    this.all = [
      ...(this.first.load() ?? []).map((evidence) => ({ epoch: chain.firstEpoch, evidence })),
      ...(this.later.load() ?? []).flatMap(({ epochId, evidence }) => {
        const epoch = store.epochs.find(epochId)
        return epoch === undefined ? [] : { epoch, evidence }
      }),
    ]
    for (const each of this.all) this.index(each)
  }

  ofEpoch({ id }: Epoch): Evidence[] {
    return this.all.flatMap(({ epoch, evidence }) => (epoch.id === id ? evidence : []))
  }

  /** Costs no signature check. */
  wants(epoch: Epoch, evidence: Evidence): boolean {
    const views = this.views.get(offenceOf({ epoch, evidence })) ?? []
    return (
      this.all.length < PROOFS_MAX &&
      views.length < PROOFS_PER_OFFENCE &&
      !views.includes(`${epoch.id} ${viewOf(evidence)}`)
    )
  }

  /** What this node found is checked like anything else, so that it never passes on a proof that fails. */
  add({ epoch, verifier, transport }: Uses<'epoch' | 'verifier' | 'transport'>, evidence: Evidence): void {
    const { log, events } = this.services
    if (!this.wants(epoch, evidence) || evidenceFault(verifier, evidence) !== undefined) return

    this.all = [...this.all, { epoch, evidence }]
    this.index({ epoch, evidence })
    this.isSaved = false
    transport.broadcast({ type: 'evidence', evidence })

    const validator = accusedBy(epoch, evidence)
    const name = epoch.validators.members[validator]?.name
    const fields = { validator, name, epoch: epoch.number, view: viewOf(evidence), type: evidence.type }
    log.warn(fields, 'evidence of misbehaviour')
    events.emit('evidence', evidence, epoch)
  }

  /** Proofs come in bursts, so the pool is encoded once for each write and not once for each proof. */
  save(): void {
    if (this.isSaved) return
    this.isSaved = true
    this.first.save(this.ofEpoch(this.services.chain.firstEpoch))
    const later = this.all.flatMap(({ epoch, evidence }) =>
      epoch.number > 0 ? { epochId: epoch.id, evidence } : [],
    )
    if (later.length > 0) this.later.save(later)
  }

  private index(each: EpochEvidence): void {
    const offence = offenceOf(each)
    this.views.set(offence, [...(this.views.get(offence) ?? []), `${each.epoch.id} ${viewOf(each.evidence)}`])
  }
}

function offenceOf({ epoch, evidence }: EpochEvidence): string {
  return `${evidence.type} ${epoch.validators.members[accusedBy(epoch, evidence)]?.publicKey}`
}

function viewOf(evidence: Evidence): View {
  return evidence.type === 'double-proposal' ? evidence.first.header.view : evidence.lower.block.view
}
