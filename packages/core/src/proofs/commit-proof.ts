/** The commit rules, as functions of signed evidence. */

import { type BlockId, type Header, idOf } from '../chain/header.js'
import { formatRule, quietPeriodMs, type Rule } from '../chain/rule.js'
import type { Power } from '../chain/units.js'
import type { ValidatorSet } from '../chain/validator-set.js'
import type { Statement, Verifier } from '../messages/statement.js'
import type { Signed } from '../messages/types.js'
import { signaturesFault } from '../messages/validity.js'
import { provesAncestry } from './ancestry.js'
import type { CommitProof, Descendant, SignedDuration } from './types.js'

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
 * null for the genesis block, which meets all. Throws `ProofError`.
 */
export function strictestRule(verifier: Verifier, { header, basis }: CommitProof): Rule | null {
  const { chain, validators } = verifier
  const target = idOf(header)

  switch (basis.kind) {
    case 'genesis':
      if (target.hash !== chain.genesisBlock.hash)
        throw new ProofError("the block is not this chain's genesis")
      return null

    case 'quorum': {
      const block = descendantId(target, basis.block)
      if (!isCommitPair(basis.block.header, basis.child)) {
        throw new ProofError('the two voted blocks are not parent and child in one view')
      }
      checkSignatures(verifier, basis.votes, () => ({ type: 'vote', block }))
      checkSignatures(verifier, basis.childVotes, () => ({ type: 'vote', block: idOf(basis.child) }))
      return {
        kind: 'quorum',
        power: atLeastQuorum(validators, pairPower(validators, basis.votes, basis.childVotes)),
      }
    }

    case 'sync': {
      const attestations = basis.blocks.flatMap((descendant) => {
        const block = descendantId(target, descendant)
        checkSignatures(verifier, descendant.attestations, ({ durationMs }) => ({
          type: 'attestation',
          block,
          durationMs,
        }))
        return descendant.attestations
      })
      atLeastQuorum(validators, distinctPower(validators, attestations))
      return {
        kind: 'sync',
        deltaMs: Math.floor(quorumDurationMs(validators, attestations) / quietPeriodMs(1)),
      }
    }

    case 'final': {
      const votes = basis.blocks.flatMap((descendant) => {
        const block = descendantId(target, descendant)
        checkSignatures(verifier, descendant.votes, () => ({ type: 'final', block }))
        return descendant.votes
      })
      return { kind: 'final', power: atLeastQuorum(validators, distinctPower(validators, votes)) }
    }
  }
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

function atLeastQuorum(validators: ValidatorSet, power: Power): Power {
  if (power < validators.quorum)
    throw new ProofError(`the signers have power ${power}, and every rule needs ${validators.quorum}`)
  return power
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
