import type { Hash, Rule, ValidatorIndex } from '@flexbft/core'
import type { Links } from '../world/links.js'
import type { SimNode } from '../world/sim-node.js'
import type { Stage } from '../world/stage.js'
import { cannotFork, isSafe } from './assumptions.js'
import type { Client } from './client.js'
import { checkAttestations, checkFinalCommits, checkQuorumCommits } from './commits.js'
import { watchConduct } from './conduct.js'
import { checkContradictions } from './contradictions.js'
import { checkCulprits } from './culprits.js'
import { watchEvidence } from './evidence.js'
import { watchReports } from './exchange.js'
import { watchInterests } from './interests.js'
import { checkState } from './state.js'
import { Timeliness } from './timeliness.js'
import { watchVotes } from './unchecked-votes.js'
import { type Window, WindowWatch } from './windows.js'

/** All the checkers of one run. Some watch it as it goes, and the rest look at the whole. */
export class Judge {
  private readonly timeliness: Timeliness
  private readonly windows: Window[] = []
  private readonly askers = new Map<Hash, ValidatorIndex | undefined>()

  constructor(
    private readonly stage: Stage,
    private readonly links: Links,
  ) {
    this.timeliness = new Timeliness(stage, links)
  }

  /** For each honest node, before it starts. */
  watch(node: SimNode): void {
    const { stage } = this
    watchEvidence(stage, node)
    watchVotes(stage, node)
    watchInterests(stage, node)
    watchReports(stage, node, this.askers)
    if (node.validator === undefined) return
    watchConduct(stage, node)
    this.timeliness.watch(node)
    new WindowWatch(stage, this.links, node, this.windows)
  }

  finish(clients: readonly Client[]): void {
    const { stage, links } = this
    const safe = clients.filter(({ rule }) => isSafe(stage, links, rule))
    this.checkClients(clients, safe)
    const checked = new Set<Rule['kind']>(
      safe.filter(({ tips }) => tips.length > 0).map(({ rule }) => rule.kind),
    )

    checkQuorumCommits(stage, stage.transcript)
    for (const deltaMs of new Set(
      clients.flatMap(({ rule }) => (rule.kind === 'sync' ? rule.deltaMs : [])),
    )) {
      const attested = checkAttestations(stage, links, this.timeliness, this.windows, deltaMs)
      const isCovered = ({ rule, tips }: Client): boolean =>
        rule.kind === 'sync' &&
        rule.deltaMs === deltaMs &&
        tips.some((tip) => attested.some((block) => stage.transcript.extends(block, tip)))
      if (clients.some(isCovered)) checked.add('sync')
    }
    checkFinalCommits(stage, stage.transcript)
    checkContradictions(stage, stage.transcript)
    checkCulprits(stage, links, clients)
    for (const node of links.nodes) if (!node.isCorrupt) checkState(stage, node)
    for (const kind of checked) stage.count(`runs that checked a commit: ${kind}`)
  }

  /** Clients whose assumptions hold never conflict. */
  private checkClients(clients: readonly Client[], safe: readonly Client[]): void {
    const { stage } = this
    for (const [index, client] of safe.entries()) {
      stage.count(`safe clients: ${client.rule.kind}`)
      for (const other of safe.slice(index)) {
        const mustAgree =
          (client.rule.kind === 'final') === (other.rule.kind === 'final') || cannotFork(stage)
        if (mustAgree && client.conflictsWith(other))
          stage.violate('conflict', `${client.name} and ${other.name} committed conflicting blocks`)
      }
    }
    if (clients.some((client) => clients.some((other) => client.conflictsWith(other))))
      stage.count('runs in which clients with false assumptions conflicted')
  }
}
