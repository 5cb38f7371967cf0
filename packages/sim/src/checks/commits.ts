/**
 * Safety, judged from the transcript. A corrupt node may serve any proof that can be put together, so these
 * checks ask what could be proved, whatever any engine reported.
 */
import { type BlockId, compareRank, type Hash, idOf, parentOf, type ValidatorIndex } from '@flexbft/core'
import type { Links } from '../world/links.js'
import { type Stage, showBlock } from '../world/stage.js'
import { isSafe, timelyValidators } from './assumptions.js'

/** The paper's lemma for `quorum:qc`, for every `qc` whose bound holds. */
export function checkQuorumCommits(stage: Stage, links: Links): void {
  const { transcript, chain } = stage
  const certifiable = transcript.certifiable()
  for (const child of transcript.headers.values()) {
    const block = parentOf(child)
    if (child.height < 2 || block.view !== child.view) continue

    const power = Math.min(transcript.votePower(block), transcript.votePower(idOf(child)))
    if (power >= chain.quorum && isSafe(stage, links, { kind: 'quorum', power }))
      checkNeverAbandoned(stage, certifiable, block, `can be proved at quorum:${power}`)
  }
}

/** The paper's lemma for `sync`: one timely validator's attestation of 2Δ is enough. */
export function checkAttestations(stage: Stage, links: Links, deltaMs: number): void {
  if (!isSafe(stage, links, { kind: 'sync', deltaMs })) return
  const timely = timelyValidators(stage, links, deltaMs)
  const attested = new Map<Hash, BlockId>()
  for (const { statement, signer } of stage.transcript.entries) {
    if (statement.type === 'attestation' && statement.durationMs >= 2 * deltaMs && timely.includes(signer))
      attested.set(statement.block.hash, statement.block)
  }

  const certifiable = stage.transcript.certifiable()
  for (const block of attested.values())
    checkNeverAbandoned(stage, certifiable, block, `was attested for sync:${deltaMs}ms`)
}

/** All that can be proved under the weakest safe `final` rule lies on one chain. */
export function checkFinalCommits(stage: Stage): void {
  const { transcript, chain } = stage
  const backers = new Map<Hash, Set<ValidatorIndex>>()
  for (const { statement, signer } of transcript.entries) {
    if (statement.type !== 'final') continue
    let hash: Hash | undefined = statement.block.hash
    while (hash !== undefined && !backers.get(hash)?.has(signer)) {
      backers.set(hash, (backers.get(hash) ?? new Set<ValidatorIndex>()).add(signer))
      hash = transcript.headers.get(hash)?.parentHash
    }
  }

  const power = Math.max(chain.quorum, Math.ceil((chain.totalPower + transcript.corruptPower + 1) / 2))
  const byHeight = new Map<number, BlockId>()
  for (const block of [...transcript.headers.values()].map(idOf)) {
    if (transcript.corruptPower + chain.powerOfAll(backers.get(block.hash) ?? []) < power) continue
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
