/** The commit rules, as functions of signed evidence. */

import { type BlockId, type Header, idOf } from '../chain/header.js'
import { formatRule, quietPeriodMs, type Rule } from '../chain/rule.js'
import type { Power } from '../chain/units.js'
import type { ValidatorSet } from '../chain/validator-set.js'
import type { Statement, Verifier } from '../messages/statement.js'
import type { Signed } from '../messages/types.js'
import { signaturesFault } from '../messages/validity.js'
import { provesAncestry } from './ancestry.js'
import type { CommitBasis, CommitProof, Descendant, SignedBasis, SignedDuration } from './types.js'

export class ProofError extends Error {
  override readonly name = 'ProofError'
}

/** The quorum rule counts a block and its direct child, both of one view. */
export function isCommitPair(block: Header, child: Header): boolean {
  return (
    child.parentHash === idOf(block).hash &&
    child.height === block.height + 1 &&
    child.view === block.view &&
    child.parentView === block.view
  )
}

/** The greatest `qc` under which a pair with these votes commits. */
export function pairPower(
  validators: ValidatorSet,
  votes: readonly Signed[],
  childVotes: readonly Signed[],
): Power {
  return Math.min(validators.powerOf(votes), validators.powerOf(childVotes))
}

/**
 * Checks every signature and path in a proof, and returns the strictest rule of its kind that it meets;
 * null for the block that the epoch builds on and its ancestors, which meet all. Throws `ProofError`.
 */
export function strictestRule(verifier: Verifier, { header, basis }: CommitProof): Rule | null {
  const { chain, epoch, validators } = verifier
  const target = idOf(header)
  if (basis.kind === 'genesis') {
    if (target.hash !== chain.genesisBlock.hash) throw new ProofError("the block is not this chain's genesis")
    return null
  }
  if (basis.kind === 'epoch') {
    if (descendantId(target, basis.block).hash !== epoch.genesisBlock.hash)
      throw new ProofError(`block ${basis.block.header.height} did not begin epoch ${epoch.number}`)
    return null
  }
  if (header.tailOf)
    throw new ProofError(`block ${header.height} is a tail block, which is not part of the chain`)
  const foreign = signedHeadersOf(basis).find((signed) => !epoch.owns(signed))
  if (foreign !== undefined)
    throw new ProofError(`block ${foreign.height} is not of epoch ${epoch.number} (${epoch.id})`)

  let power: Power
  if (basis.kind === 'quorum') {
    const block = descendantId(target, basis.block)
    if (!isCommitPair(basis.block.header, basis.child)) {
      throw new ProofError('the two voted blocks are not parent and child in one view')
    }
    checkSignatures(verifier, basis.votes, () => ({ type: 'vote', block }))
    checkSignatures(verifier, basis.childVotes, () => ({ type: 'vote', block: idOf(basis.child) }))
    power = pairPower(validators, basis.votes, basis.childVotes)
  } else if (basis.kind === 'sync') {
    const attestations = basis.blocks.flatMap((descendant) => {
      const block = descendantId(target, descendant)
      checkSignatures(verifier, descendant.attestations, ({ durationMs }) => ({
        type: 'attestation',
        block,
        durationMs,
      }))
      return descendant.attestations
    })
    power = distinctPower(validators, attestations)
  } else {
    const votes = basis.blocks.flatMap((descendant) => {
      const block = descendantId(target, descendant)
      checkSignatures(verifier, descendant.votes, () => ({ type: 'final', block }))
      return descendant.votes
    })
    power = distinctPower(validators, votes)
  }

  if (power < validators.quorum)
    throw new ProofError(`the signers have power ${power}, and every rule needs ${validators.quorum}`)
  return ruleClaimedBy(validators, basis)
}

/** The strictest rule that a basis would meet if it were sound. It checks nothing. */
export function ruleClaimedBy(validators: ValidatorSet, basis: SignedBasis): Rule {
  switch (basis.kind) {
    case 'quorum':
      return { kind: 'quorum', power: pairPower(validators, basis.votes, basis.childVotes) }
    case 'sync': {
      const attestations = basis.blocks.flatMap((block) => block.attestations)
      return {
        kind: 'sync',
        deltaMs: Math.floor(quorumDurationMs(validators, attestations) / quietPeriodMs(1)),
      }
    }
    case 'final':
      return { kind: 'final', power: validators.powerOf(basis.blocks.flatMap((block) => block.votes)) }
  }
}

export function isSigned(basis: CommitBasis): basis is SignedBasis {
  return basis.kind !== 'genesis' && basis.kind !== 'epoch'
}

/** The number of the epoch whose verifier a basis needs, by its own word. */
export function epochNumberOf(basis: CommitBasis): number {
  if (basis.kind === 'epoch') return basis.block.header.epoch + 1
  return isSigned(basis) ? (signedHeadersOf(basis)[0]?.epoch ?? 0) : 0
}

function signedHeadersOf(basis: SignedBasis): Header[] {
  return basis.kind === 'quorum'
    ? [basis.block.header, basis.child]
    : basis.blocks.map(({ header }) => header)
}

/** Returns the block that the proof commits under `rule`, or throws `ProofError`. */
export function verifyCommit(verifier: Verifier, proof: CommitProof, rule: Rule): BlockId {
  const met = strictestRule(verifier, proof)
  if (met !== null && !implies(met, rule)) {
    throw new ProofError(`the proof meets ${formatRule(met)}, which is not enough for ${formatRule(rule)}`)
  }
  return idOf(proof.header)
}

/** Whether a commit under `met` is also one under `wanted`. Rules of different kinds do not compare. */
export function implies(met: Rule, wanted: Rule): boolean {
  if (met.kind === 'sync') return wanted.kind === 'sync' && met.deltaMs >= wanted.deltaMs
  return wanted.kind === met.kind && met.power >= wanted.power
}

function descendantId(target: BlockId, { header, path }: Descendant): BlockId {
  const block = idOf(header)
  const linked = block.hash === target.hash ? path.length === 0 : provesAncestry(target, header, path)
  if (!linked)
    throw new ProofError(`block ${header.height} is not shown to descend from block ${target.height}`)
  return block
}

function checkSignatures<T extends Signed>(
  verifier: Verifier,
  list: readonly T[],
  statementOf: (signed: T) => Statement,
): void {
  const fault = list.length === 0 ? 'a block has no signatures' : signaturesFault(verifier, list, statementOf)
  if (fault !== undefined) throw new ProofError(fault)
}

function distinctPower(validators: ValidatorSet, list: readonly Signed[]): Power {
  if (new Set(list.map(({ signer }) => signer)).size < list.length)
    throw new ProofError('a signer is counted twice')
  return validators.powerOf(list)
}

/** The longest duration that `qr` of the signers attest. */
function quorumDurationMs(validators: ValidatorSet, attestations: readonly SignedDuration[]): number {
  let power = 0
  for (const attestation of attestations.toSorted((a, b) => b.durationMs - a.durationMs)) {
    power += validators.powerOf([attestation])
    if (power >= validators.quorum) return attestation.durationMs
  }
  return 0
}
