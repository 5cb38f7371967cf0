import type { Links } from '../world/links.js'
import type { Stage } from '../world/stage.js'
import { cannotFork, isSafe } from './assumptions.js'
import type { Client } from './client.js'
import { checkAttestations, checkFinalCommits, checkQuorumCommits } from './commits.js'
import { checkContradictions } from './contradictions.js'
import { checkState } from './state.js'

/** Runs the checkers that look at a whole run. */
export function judge(stage: Stage, links: Links, clients: readonly Client[]): void {
  checkClients(stage, links, clients)
  checkQuorumCommits(stage, links)
  for (const deltaMs of new Set(clients.flatMap(({ rule }) => (rule.kind === 'sync' ? rule.deltaMs : []))))
    checkAttestations(stage, links, deltaMs)
  checkFinalCommits(stage)
  checkContradictions(stage)
  for (const node of links.nodes) if (!node.isCorrupt) checkState(stage, node)
}

/** Clients whose assumptions hold never conflict. */
function checkClients(stage: Stage, links: Links, clients: readonly Client[]): void {
  const safe = clients.filter(({ rule }) => isSafe(stage, links, rule))
  for (const [index, client] of safe.entries()) {
    stage.count(`safe clients: ${client.rule.kind}`)
    for (const other of safe.slice(index)) {
      const mustAgree = (client.rule.kind === 'final') === (other.rule.kind === 'final') || cannotFork(stage)
      if (mustAgree && client.conflictsWith(other))
        stage.violate('conflict', `${client.name} and ${other.name} committed conflicting blocks`)
    }
  }
  if (clients.some((client) => clients.some((other) => client.conflictsWith(other))))
    stage.count('runs in which clients with false assumptions conflicted')
}
