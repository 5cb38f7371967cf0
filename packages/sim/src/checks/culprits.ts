/** After conflicting `quorum` commits, what the honest nodes have kept names enough of the guilty, and nobody else. */
import {
  type AnyEvidence,
  accusedBy,
  type CommitProof,
  culpritsIn,
  isSigned,
  lowestSignedBlock,
  type SignedBasis,
  signedBlocksIn,
} from '@flexbft/core'
import type { Links } from '../world/links.js'
import type { SimNode } from '../world/sim-node.js'
import type { Stage } from '../world/stage.js'
import type { Client } from './client.js'

/** As `flexbft culprits` does, without the evidence that nodes have found by themselves. */
export function culpritsOf(
  stage: Stage,
  nodes: readonly SimNode[],
  proofs: readonly CommitProof[],
): AnyEvidence[] {
  const bases: SignedBasis[] = proofs.map(({ basis }) => basis).filter(isSigned)
  const records = bases
    .flatMap((basis) => lowestSignedBlock(basis) ?? [])
    .flatMap((block) =>
      nodes.flatMap(({ engine }) => engine?.audit(stage.chain.genesisHash, block, block.view + 1) ?? []),
    )
  return culpritsIn(stage.verifier, {
    blocks: [...bases.map(signedBlocksIn), ...records].flatMap(({ blocks }) => blocks),
    finalized: [],
    openers: records.flatMap(({ openers }) => openers),
    evidence: [],
  })
}

export function checkCulprits(stage: Stage, links: Links, clients: readonly Client[]): void {
  const { chain, transcript, setup } = stage
  const commits = clients.flatMap(({ rule, tips, proofs }) =>
    rule.kind === 'quorum'
      ? tips.map((tip) => ({ tip, power: rule.power, proof: proofs.get(tip.hash) }))
      : [],
  )
  const first = commits.find(({ tip }) => commits.some((other) => transcript.conflict(tip, other.tip)))
  const second = first && commits.find(({ tip }) => transcript.conflict(tip, first.tip))
  if (first?.proof === undefined || second?.proof === undefined) return

  const honest = links.nodes.filter(({ isCorrupt }) => !isCorrupt)
  const evidence = culpritsOf(stage, honest, [first.proof, second.proof])
  const named = evidence.map((item) => accusedBy(chain, item))
  for (const { type } of evidence) stage.count(`culprits named: ${type}`)
  for (const validator of named.filter((index) => !setup.corrupt.includes(index)))
    stage.violate('culprits', `the honest validator ${validator} is named`)

  const powerMin = Math.min(first.power, second.power) + chain.quorum - chain.totalPower
  // A snapshot takes the place of the blocks that a node held.
  const areKept =
    transcript.corruptPower < chain.quorum && !setup.snapshots && honest.every(({ engine }) => engine)
  if (areKept && chain.powerOfAll(named) < powerMin)
    stage.violate('culprits', `power ${chain.powerOfAll(named)} is named for a fork that took ${powerMin}`)
}
