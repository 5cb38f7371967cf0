import { boundaryFindings, forkFindings, progressFindings } from './checks/chain.js'
import { appFindings, catchUpFindings, signingFindings } from './checks/node.js'
import { peerFindings } from './checks/peers.js'
import { clockFindings, genesisWait } from './checks/time.js'
import type { Finding } from './finding.js'
import type { Observation } from './observation.js'

/** What an observation of a node means. Causes come before their symptoms. */
export function diagnose(observation: Observation): Finding[] {
  const waiting = genesisWait(observation)
  // Before a launch, peers and validators that are still missing are no fault.
  if (waiting !== undefined) {
    const others = [...peerFindings(observation), ...clockFindings(observation)]
    return [waiting, ...others.filter(({ code }) => code !== 'no-peers')]
  }
  return [
    peerFindings,
    clockFindings,
    appFindings,
    catchUpFindings,
    signingFindings,
    forkFindings,
    boundaryFindings,
    progressFindings,
  ].flatMap((check) => [...check(observation)])
}
