/** Working with what is known of an epoch's end. Every signature in what is passed here has been checked. */
import {
  type Broadcast,
  bySigner,
  type CommitBasis,
  type Crossing,
  type Epoch,
  idOf,
  isSigned,
  mergeApprovals,
  ruleClaimedBy,
  signersOf,
  type ValidatorIndex,
} from '@flexbft/core'
import { addsTo } from './changes.js'

export type Additions = Pick<Crossing, 'approval' | 'bases'>

/** The stronger proof of each kind, and every signature on the change. It is `known` itself if `other` adds nothing. */
export function strengthened(epoch: Epoch, known: Crossing, other: Additions): Crossing {
  const stronger = other.bases
    .map((basis) => withFinalVotes(basis, basisOfKind(known, basis.kind)))
    .filter((basis) => strengthOf(epoch, basis) > strengthOf(epoch, basisOfKind(known, basis.kind)))
  const { approval: own } = known
  const gains = own !== null && other.approval?.expiresAtMs === own.expiresAtMs && addsTo(own, other.approval)
  if (stronger.length === 0 && !gains) return known

  const kept = known.bases.filter(({ kind }) => !stronger.some((basis) => basis.kind === kind))
  const approval = gains && other.approval !== null ? mergeApprovals(own, other.approval) : own
  return { ...known, approval, bases: [...kept, ...stronger] }
}

export function hasSigned(crossing: Crossing, kind: 'quorum' | 'final', index: ValidatorIndex): boolean {
  const basis = basisOfKind(crossing, kind)
  return basis !== undefined && signersOf(basis).includes(index)
}

/** Whether the whole set is in its proof of this kind. */
export function isUnanimous(epoch: Epoch, crossing: Crossing, kind: 'quorum' | 'final'): boolean {
  return strengthOf(epoch, basisOfKind(crossing, kind)) === epoch.totalPower
}

/** Whether every rule can cross on it. */
export function isComplete(epoch: Epoch, crossing: Crossing): boolean {
  const keys = new Set(crossing.approval?.signatures.map(({ publicKey }) => publicKey))
  const isApproved =
    crossing.approval === null || epoch.validators.members.every(({ publicKey }) => keys.has(publicKey))
  return isApproved && isUnanimous(epoch, crossing, 'quorum') && isUnanimous(epoch, crossing, 'final')
}

/** Its signatures, as the messages that they first came in. */
export function messagesOf({ bases }: Crossing): Broadcast[] {
  return bases.flatMap((basis): Broadcast[] => {
    switch (basis.kind) {
      case 'quorum':
        return [
          { type: 'certificate', certificate: { block: idOf(basis.block.header), votes: basis.votes } },
          { type: 'certificate', certificate: { block: idOf(basis.child), votes: basis.childVotes } },
        ]
      case 'final':
        return basis.blocks.flatMap(({ header, votes }) =>
          votes.map((signed) => ({ type: 'final', vote: { block: idOf(header), ...signed } })),
        )
      default:
        return []
    }
  })
}

/** Two `final` proofs for one block may each lack a vote that the other has, and that nobody will send again. */
function withFinalVotes(basis: CommitBasis, known: CommitBasis | undefined): CommitBasis {
  if (basis.kind !== 'final' || known?.kind !== 'final') return basis
  const signers = new Set(signersOf(known))
  const groups = new Map(known.blocks.map((group) => [idOf(group.header).hash, group]))
  for (const group of basis.blocks) {
    const { hash } = idOf(group.header)
    const added = group.votes.filter(({ signer }) => !signers.has(signer))
    if (added.length > 0)
      groups.set(hash, { ...group, votes: bySigner([...(groups.get(hash)?.votes ?? []), ...added]) })
  }
  return { kind: 'final', blocks: [...groups.values()] }
}

function basisOfKind({ bases }: Crossing, kind: CommitBasis['kind']): CommitBasis | undefined {
  return bases.find((basis) => basis.kind === kind)
}

function strengthOf({ validators }: Epoch, basis: CommitBasis | undefined): number {
  if (basis === undefined || !isSigned(basis)) return -1
  const rule = ruleClaimedBy(validators, basis)
  return rule.kind === 'sync' ? rule.deltaMs : rule.power
}
