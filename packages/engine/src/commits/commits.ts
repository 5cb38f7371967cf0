import {
  type Attestation,
  type BlockId,
  type BlockRef,
  type CommitBasis,
  type CommitProof,
  extendsBlock,
  type FinalVote,
  quietPeriodMs,
  type Rule,
} from '@flexbft/core'
import type { Uses } from '../services.js'
import { ClaimCommits, type ClaimGroup, type Demand } from './claim-commits.js'
import { descendantOf } from './descendant.js'
import { QuorumCommits } from './quorum-commits.js'

/** What one epoch's validators have committed under any rule, and the proof of it. */
export class Commits {
  readonly quorum: QuorumCommits
  private readonly sync: ClaimCommits
  private readonly final: ClaimCommits

  constructor(private readonly services: Uses<'epoch' | 'validators' | 'store' | 'events'>) {
    this.quorum = new QuorumCommits(services)
    this.sync = new ClaimCommits(services, 'sync')
    this.final = new ClaimCommits(services, 'final')
  }

  /** Anyone can replay old attestations, which would each cost a signature check. */
  wantsAttestation(attestation: Attestation): boolean {
    return !this.sync.outdoes(attestation)
  }

  addAttestation(attestation: Attestation): void {
    if (this.sync.add(attestation)) this.services.events.emit('commit', 'sync')
  }

  addFinalVote(vote: FinalVote): void {
    if (this.final.add({ ...vote, durationMs: 0 })) this.services.events.emit('commit', 'final')
  }

  /** Each validator's most useful ones. */
  attestations(): Attestation[] {
    return this.sync.best()
  }

  /** Each validator's newest. */
  finalVotes(): FinalVote[] {
    return this.final.best().map(({ block, signer, signature }) => ({ block, signer, signature }))
  }

  save(): void {
    this.sync.save()
    this.final.save()
  }

  committed(rule: Rule): BlockId {
    return rule.kind === 'quorum'
      ? this.quorum.committed(rule.power)
      : this[rule.kind].committed(this.demandOf(rule))
  }

  prove(rule: Rule, block: BlockRef): CommitProof | undefined {
    const { epoch, store } = this.services
    const { blocks } = store
    const header = blocks.get(block)?.header
    if (header === undefined) return undefined
    if (block.height === 0) return { version: 1, header, basis: { kind: 'genesis' } }
    if (block.height <= epoch.genesisBlock.height) {
      const closing = descendantOf(blocks, block, epoch.genesisBlock)
      return closing && { version: 1, header, basis: { kind: 'epoch', block: closing } }
    }

    const basis = extendsBlock(blocks, this.committed(rule), block) ? this.basis(rule, block) : undefined
    return basis && { version: 1, header, basis }
  }

  /** The strongest proof of each kind for a canonical block. */
  strongest(block: BlockRef): CommitBasis[] {
    const power = this.quorum.powerFor(block)
    return [
      power === undefined ? undefined : this.quorum.basis(power, block),
      basisOf('sync', this.sync.strongest(block)),
      basisOf('final', this.final.strongest(block)),
    ].flatMap((basis) => basis ?? [])
  }

  private basis(rule: Rule, target: BlockRef): CommitBasis | undefined {
    if (rule.kind === 'quorum') return this.quorum.basis(rule.power, target)
    return basisOf(rule.kind, this[rule.kind].basis(this.demandOf(rule), target))
  }

  private demandOf(rule: Rule): Demand {
    if (rule.kind === 'sync')
      return { power: this.services.validators.quorum, durationMs: quietPeriodMs(rule.deltaMs) }
    return { power: rule.power, durationMs: 0 }
  }
}

function basisOf(kind: 'sync' | 'final', groups: readonly ClaimGroup[] | undefined): CommitBasis | undefined {
  if (groups === undefined) return undefined
  if (kind === 'final') {
    const blocks = groups.map(({ header, path, claims }) => {
      return { header, path, votes: claims.map(({ signer, signature }) => ({ signer, signature })) }
    })
    return { kind, blocks }
  }
  const blocks = groups.map(({ header, path, claims }) => {
    return {
      header,
      path,
      attestations: claims.map(({ durationMs, signer, signature }) => ({ durationMs, signer, signature })),
    }
  })
  return { kind, blocks }
}
