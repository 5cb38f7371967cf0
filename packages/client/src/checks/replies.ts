/** Each function checks every field of a reply, and returns what is proved or throws `ProofError`. */
import {
  accusedBy,
  type CommitProof,
  evidenceFault,
  formatOutcome,
  formatRule,
  fromHex,
  type Hash,
  merkleRoot,
  type OutcomeText,
  ProofError,
  parseOutcome,
  provesState,
  receiptLeaf,
  receiptLeaves,
  rootFromPath,
  sha256,
  txId,
} from '@flexbft/core'
import type { replies } from '@flexbft/replies'
import type { Commit, Receipt, StoredValue } from '../results.js'
import { fromBase64 } from './base64.js'
import type { Trail } from './trail.js'

interface Claim {
  readonly height: number | null
  readonly hash: Hash | null
  readonly proof: CommitProof
}

export function checkCommit(trail: Trail, { height, hash, proof: given }: Claim): Commit {
  const { block, rule, proof } = trail.verify(given)
  if (block.height !== height) throw new ProofError(`the proof is for height ${block.height}, not ${height}`)
  if (block.hash !== hash) throw new ProofError(`the proof is for block ${block.hash}, not ${hash}`)
  return { verified: true, rule: formatRule(rule), ...block, timeMs: proof.header.timeMs, proof }
}

export function checkReceipt(trail: Trail, reply: replies.TxReply): Receipt {
  const { id, status, height, blockHash, proof } = reply
  if (status !== 'committed')
    throw new ProofError(`the status is "${status}", and only "committed" can be proved`)
  if (proof === null || reply.payload === null) throw new ProofError('the reply has no proof')
  if (reply.reason !== undefined) throw new ProofError('a committed transaction has no "reason"')

  const payload = fromBase64(reply.payload, 'payload')
  if (txId({ nonce: fromHex(proof.nonce), payload }) !== id) {
    throw new ProofError('the nonce and payload do not hash to the id')
  }

  const { txCount, receiptsRoot } = proof.commit.header
  const outcome = outcomeTextOf(reply)
  const root = rootFromPath(receiptLeaf(id, outcome), proof.index, txCount + 1, proof.path)
  if (proof.index >= txCount || root !== receiptsRoot) {
    throw new ProofError('the block does not hold this transaction with this result and these events')
  }

  const commit = checkCommit(trail, { height, hash: blockHash, proof: proof.commit })
  return { verified: true, id, height: commit.height, payload, ...parseOutcome(outcome), commit }
}

export function checkValue(trail: Trail, reply: replies.StateReply): StoredValue {
  const { height, hash, proof } = reply
  if (proof === null) throw new ProofError('the reply has no proof')
  // The genesis header's root is a placeholder, under which every key would seem absent.
  if (height === 0) throw new ProofError('the genesis block has no state root')
  if (trail.epoch.params.stateCommitment !== 'merkle') {
    throw new ProofError("this chain's state is a running hash, which proves no value")
  }

  const key = fromBase64(reply.key, 'key')
  const value = reply.value === null ? undefined : fromBase64(reply.value, 'value')
  if (sha256(key) !== proof.keyHash) throw new ProofError('the proof is for another key')
  if (!provesState(proof.commit.header.stateRoot, key, value, proof)) {
    throw new ProofError(
      `the state is not shown to hold ${value === undefined ? 'nothing' : 'this value'} under the key`,
    )
  }

  const commit = checkCommit(trail, { height, hash, proof: proof.commit })
  return { verified: true, height, value, commit }
}

/** All of a block's receipts, so that none can have been left out. */
export function checkContents(
  { proof: { header } }: Commit,
  { txIds, outcomes }: replies.CommitEvent,
): { txIds: readonly Hash[]; outcomes: readonly OutcomeText[] } {
  if (header.height === 0) return { txIds: [], outcomes: [] }
  if (txIds?.length !== header.txCount || outcomes?.length !== header.txCount + 1) {
    throw new ProofError(`block ${header.height} has ${header.txCount} transactions, which did not all come`)
  }
  // UTF-8 turns a lone surrogate into U+FFFD, so two different texts would have one hash.
  if (!outcomes.every((outcome) => outcome.isWellFormed())) {
    throw new ProofError(`an outcome of block ${header.height} is not well-formed text`)
  }
  if (merkleRoot(receiptLeaves(txIds, outcomes)) !== header.receiptsRoot) {
    throw new ProofError(`these are not the transactions and outcomes of block ${header.height}`)
  }
  return { txIds, outcomes }
}

export function checkAccusation(trail: Trail, accusation: replies.AnyAccusation): void {
  const { verifier } = trail.stepAt(accusation.epoch?.number ?? 0)
  if ((accusation.epoch?.id ?? verifier.epoch.id) !== verifier.epoch.id)
    throw new ProofError('the evidence is from an epoch on another fork')
  const fault = evidenceFault(verifier, accusation)
  if (fault !== undefined) throw new ProofError(fault)

  const signer = accusedBy(verifier, accusation)
  if (signer !== accusation.accused) {
    throw new ProofError(`the evidence is against validator ${signer}, not ${accusation.accused}`)
  }
}

function outcomeTextOf(reply: replies.TxReply): OutcomeText {
  try {
    return formatOutcome(reply)
  } catch (error) {
    throw new ProofError('the result is nested too deeply to check', { cause: error })
  }
}
