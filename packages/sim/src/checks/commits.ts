/**
 * Safety, judged from the transcript. A corrupt node may serve any proof that can be put together, so these
 * checks ask what could be proved, whatever any engine reported.
 */
import {
  type BlockId,
  compareRank,
  type Hash,
  idOf,
  parentOf,
  quietPeriodMs,
  required,
  type ValidatorIndex,
} from '@flexbft/core'
import type { Links } from '../world/links.js'
import { type Stage, showBlock } from '../world/stage.js'
import { isWithinBound, timelyValidators } from './assumptions.js'
import type { Timeliness } from './timeliness.js'
import type { Transcript } from './transcript.js'
import type { Window } from './windows.js'

/** The paper's lemma for `quorum:qc`, for every `qc` whose bound holds. */
export function checkQuorumCommits(stage: Stage, transcript: Transcript): void {
  const certifiable = transcript.certifiable()
  for (const child of transcript.ownHeaders()) {
    const block = parentOf(child)
    if (child.height < 2 || block.view !== child.view) continue

    const power = Math.min(transcript.votePower(block), transcript.votePower(idOf(child)))
    if (power >= transcript.epoch.quorum && isWithinBound(transcript, { kind: 'quorum', power }))
      checkNeverAbandoned(stage, certifiable, block, `can be proved at quorum:${power}`)
  }
}

/**
 * The paper's lemma for `sync`: one honest attestation that a client would take is enough, if the faults for it were
 * within the bound. Returns the blocks that it checked.
 */
export function checkAttestations(
  stage: Stage,
  links: Links,
  timeliness: Timeliness,
  windows: readonly Window[],
  deltaMs: number,
): BlockId[] {
  const { chain, transcript } = stage
  // Validators with no link between them can be timely only through others, which is judged for the whole run.
  const alwaysTimely = timelyValidators(stage, links, deltaMs)
  const childVoters = new Map<Hash, Set<ValidatorIndex>>()
  for (const header of windows.length > 0 ? transcript.headers.values() : []) {
    const voters = childVoters.get(header.parentHash) ?? new Set<ValidatorIndex>()
    if (header.parentView === header.view)
      for (const { signer } of transcript.honestVotes(idOf(header))) voters.add(signer)
    childVoters.set(header.parentHash, voters)
  }

  const attested = new Map<Hash, BlockId>()
  for (const window of windows) {
    if (window.durationMs < quietPeriodMs(deltaMs) || attested.has(window.block.hash)) continue
    const isExcused = alwaysTimely.includes(required(window.node.validator, "the node's validator"))
    const faults = timeliness
      .faultsFor(window, deltaMs)
      .map(({ validator }) => required(validator, "the node's validator"))
      .filter((validator) => !(isExcused && alwaysTimely.includes(validator)))
      // Once a validator has voted for a block's child, its record binds it, whatever happens to it afterwards.
      .filter((validator) => !childVoters.get(window.block.hash)?.has(validator))
    if (transcript.corruptPower + chain.powerOfAll(faults) < chain.quorum)
      attested.set(window.block.hash, window.block)
  }

  const certifiable = transcript.certifiable()
  for (const block of attested.values())
    checkNeverAbandoned(stage, certifiable, block, `was attested for sync:${deltaMs}ms`)
  return [...attested.values()]
}

/** All that can be proved under the weakest safe `final` rule lies on one chain. */
export function checkFinalCommits(stage: Stage, transcript: Transcript): void {
  const { quorum, totalPower } = transcript.epoch
  const backers = new Map<Hash, Set<ValidatorIndex>>()
  for (const { statement, signer } of transcript.entries) {
    if (statement.type !== 'final') continue
    let hash: Hash | undefined = statement.block.hash
    while (hash !== undefined && !backers.get(hash)?.has(signer)) {
      backers.set(hash, (backers.get(hash) ?? new Set<ValidatorIndex>()).add(signer))
      hash = transcript.headers.get(hash)?.parentHash
    }
  }

  const power = Math.max(quorum, Math.ceil((totalPower + transcript.corruptPower + 1) / 2))
  const byHeight = new Map<number, BlockId>()
  for (const block of transcript.ownHeaders().map(idOf)) {
    if (transcript.corruptPower + transcript.powerOfAll(backers.get(block.hash) ?? []) < power) continue
    const rival = byHeight.get(block.height)
    byHeight.set(block.height, block)
    if (rival !== undefined)
      stage.violate('conflict', `${showBlock(rival)} and ${showBlock(block)} can be proved at final:${power}`)
  }
}

/** Every certified block that ranks as high as a committed one extends it. */
function checkNeverAbandoned(
  stage: Stage,
  certifiable: readonly BlockId[],
  block: BlockId,
  why: string,
): void {
  const rival = certifiable.find(
    (other) => compareRank(other, block) >= 0 && !stage.transcript.extends(other, block),
  )
  if (rival === undefined) return
  stage.violate(
    'abandoned-commit',
    `${showBlock(block)} ${why}, yet ${showBlock(rival)} can be certified and does not extend it`,
  )
}
