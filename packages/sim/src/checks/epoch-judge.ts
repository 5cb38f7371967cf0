import { accusedBy, type BlockId, type ClientRule, type Epoch, type Rule } from '@flexbft/core'
import type { Links } from '../world/links.js'
import type { SimNode } from '../world/sim-node.js'
import { type Stage, showBlock, showEpoch } from '../world/stage.js'
import { cannotFork, isWithinBound } from './assumptions.js'
import { checkReplays, checkTails, type Taken, watchSealing, watchSignatures } from './boundary.js'
import { checkFinalCommits, checkQuorumCommits } from './commits.js'
import { checkContradictions } from './contradictions.js'
import type { EpochClient } from './epoch-client.js'
import { checkState } from './state.js'
import { watchVotes } from './unchecked-votes.js'

/** The checkers of a run in which the validators change. Each rule is held to its bound epoch by epoch. */
export class EpochJudge {
  private readonly taken: Taken[] = []

  constructor(
    private readonly stage: Stage,
    private readonly links: Links,
  ) {}

  /** For each honest node, before it starts. */
  watch(node: SimNode): void {
    const { stage } = this
    watchVotes(stage, node)
    watchSealing(stage, node)
    watchSignatures(stage, node, this.taken)
    node.events.on('started', (engine) =>
      engine.events.on('evidence', (evidence, epoch) => {
        const accused = accusedBy(epoch, evidence)
        if (!stage.transcriptOf(epoch).corrupt.includes(accused))
          stage.violate('evidence', `${node.id} accuses the honest validator ${accused}${showEpoch(epoch)}`)
      }),
    )
  }

  finish(clients: readonly EpochClient[]): void {
    const { stage, links } = this
    this.checkClients(clients)
    for (const transcript of stage.transcripts.values()) {
      checkQuorumCommits(stage, transcript)
      checkFinalCommits(stage, transcript)
      checkContradictions(stage, transcript)
      checkReplays(stage, transcript, this.taken)
      checkTails(stage, transcript)
    }
    for (const node of links.nodes) if (!node.isCorrupt) checkState(stage, node)

    const numbers = [...stage.transcripts.values()].map(({ epoch }) => epoch.number)
    if (new Set(numbers).size < numbers.length) stage.count('runs with rival successors')
  }

  /** A commit is safe if the faults were within the rule's bound in every epoch that it rests on. */
  private checkClients(clients: readonly EpochClient[]): void {
    const { stage } = this
    const { transcript } = stage
    const safe = clients.map((client) => {
      const count = safeEpochCount(stage, this.links, client)
      let tips: BlockId[] = []
      for (const { block } of client.commits.filter(({ epochCount }) => epochCount <= count))
        if (!tips.some((tip) => transcript.extends(tip, block)))
          tips = [...tips.filter((tip) => !transcript.extends(block, tip)), block]
      return { client, tips, count }
    })
    const kinds = safe.flatMap(({ client, count }) => (count > 1 ? client.asked.kind : []))
    for (const kind of new Set(kinds)) stage.count(`runs that checked a crossing: ${kind}`)

    const isOneChain = [...stage.transcripts.values()].every((each) => cannotFork({ transcript: each }))
    for (const [index, one] of safe.entries()) {
      for (const other of safe.slice(index)) {
        if ((one.client.asked.kind === 'final') !== (other.client.asked.kind === 'final') && !isOneChain)
          continue
        const tip = one.tips.find((block) => other.tips.some((rival) => transcript.conflict(block, rival)))
        if (tip !== undefined)
          stage.violate(
            'conflict',
            `${one.client.name} committed ${showBlock(tip)}, and ${other.client.name} a rival`,
          )
      }
    }
  }
}

/** For how many of the epochs that a client has reached, from its checkpoint on, its assumption was true. */
export function safeEpochCount(stage: Stage, links: Links, { asked, epochs }: EpochClient): number {
  if (asked.kind === 'sync' && !isTimely(links, asked.deltaMs)) return 0
  const unsafe = epochs.findIndex((epoch) => !isWithinBound(stage.transcriptOf(epoch), ruleIn(epoch, asked)))
  return unsafe < 0 ? epochs.length : unsafe
}

/** Worked out apart from the code that it judges. */
function ruleIn({ totalPower: n, quorum: qr }: Epoch, rule: ClientRule): Rule {
  if (rule.kind === 'sync' || rule.share === undefined) return rule
  const percent = rule.share === 'n' ? 100 : rule.share === 'qr' ? 0 : Number.parseFloat(rule.share)
  return { kind: rule.kind, power: Math.max(qr, Math.ceil((percent * n) / 100)) }
}

/** Whether all honest nodes ran, and heard one another within Δ, throughout. */
function isTimely(links: Links, deltaMs: number): boolean {
  const honest = links.nodes.filter(({ isCorrupt }) => !isCorrupt)
  return honest.every(
    (from) => from.longestAbsenceMs === 0 && honest.every((to) => links.worstDelayMs(from, to) <= deltaMs),
  )
}
