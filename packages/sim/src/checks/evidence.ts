/** Evidence never accuses an honest validator, and a node that is shown both halves of an offence has it. */
import {
  accusedBy,
  type BlockId,
  type Evidence,
  evidenceFault,
  type Hash,
  idOf,
  type Message,
  type ValidatorIndex,
  type Verdict,
} from '@flexbft/core'
import type { SimNode } from '../world/sim-node.js'
import type { Stage } from '../world/stage.js'

interface Act {
  readonly offence: Evidence['type']
  readonly signer: ValidatorIndex
  readonly block: BlockId
}

export function watchEvidence(stage: Stage, node: SimNode): void {
  const { corrupt } = stage.setup
  const seen = new Map<string, Hash>()

  node.events.on('started', (engine) => {
    seen.clear()
    engine.events.on('evidence', (evidence) => {
      const accused = accusedBy(stage.chain, evidence)
      const fault = corrupt.includes(accused) ? evidenceFault(stage.verifier, evidence) : 'it is honest'
      stage.count(`evidence: ${evidence.type}`)
      if (fault !== undefined)
        stage.violate(
          'evidence',
          `${node.id} accuses validator ${accused} of a ${evidence.type}, but ${fault}`,
        )
    })
  })
  if (corrupt.length === 0) return

  node.events.on('received', (message, verdict) => {
    const act = actOf(stage, node, message, verdict)
    if (act === undefined || !corrupt.includes(act.signer)) return
    const { offence, signer, block } = act
    const slot = `${offence} ${signer} ${block.view} ${block.height}`
    if (verdict === 'accept' && !seen.has(slot)) seen.set(slot, block.hash)
    if ((seen.get(slot) ?? block.hash) === block.hash) return

    const isHeld = node.api
      .evidence()
      .some(({ evidence: held }) => held.type === offence && accusedBy(stage.chain, held) === signer)
    if (!isHeld)
      stage.violate('evidence', `${node.id} saw a ${offence} by validator ${signer} and has no proof`)
  })
}

function actOf({ chain, setup }: Stage, node: SimNode, message: Message, verdict: Verdict): Act | undefined {
  if (message.type === 'proposal' && verdict !== 'reject' && message.proposal.header.view === node.view) {
    // Past that limit a header may be left unjudged.
    if (setup.limits.sightingsMax !== undefined) return undefined
    const block = idOf(message.proposal.header)
    return node.engine && { offence: 'double-proposal', signer: chain.leaderOf(block.view), block }
  }
  if (verdict !== 'accept' || (message.type !== 'vote' && message.type !== 'final')) return undefined
  const { signer, block } = message.vote
  return { offence: message.type === 'vote' ? 'double-vote' : 'conflicting-final-votes', signer, block }
}
