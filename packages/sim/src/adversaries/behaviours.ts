/** Ways for one corrupt validator to misbehave. It runs the real engine, and changes what goes in or out. */
import type { Execution } from '@flexbft/app'
import {
  type Header,
  idOf,
  type Message,
  opensView,
  type Proposal,
  type SignedHeader,
  type Status,
  ZERO_HASH,
} from '@flexbft/core'
import { LOST, type Tamper } from '../world/links.js'
import type { Filter, SimNode } from '../world/sim-node.js'
import type { World } from '../world/world.js'
import type { Forger } from './forger.js'

/** Makes the validator behave again. */
export type Relent = () => void
export type Behaviour = (world: World, node: SimNode, forger: Forger) => Relent

export const silent: Behaviour = (world, node) =>
  tampering(world, (packet) => {
    if (packet.from === node) packet.delayMs = LOST
  })

/** Shows some peers a rival of each block that it proposes, and its vote for the rival. */
export const equivocating: Behaviour = (world, node, forger) => {
  const deceived = world.nodes.filter(() => world.random.chance(0.5))
  const fromHeight = world.random.integer(1, 4)
  const rivals = new Map<string, SignedHeader>()
  const rivalOf = ({ header, signature }: SignedHeader): SignedHeader => {
    if (header.height < fromHeight) return { header, signature }
    const { hash } = idOf(header)
    const rival = rivals.get(hash) ?? forger.resign({ header, signature }, { timeMs: header.timeMs + 1 })
    rivals.set(hash, rival)
    return rival
  }

  return filtering(node, (message, to) => {
    if (!deceived.includes(to)) return message
    if (message.type === 'vote' && message.vote.signer === node.validator) {
      const rival = rivals.get(message.vote.block.hash)
      if (rival === undefined) return message
      const block = idOf(rival.header)
      return { type: 'vote', vote: { block, ...forger.sign(message.vote.signer, { type: 'vote', block }) } }
    }
    if (message.type === 'early-block') return { ...message, early: rivalOf(message.early) }
    if (!isOwnProposal(world, node, message) || message.proposal.header.height < fromHeight) return message
    return { ...message, proposal: { ...message.proposal, ...rivalOf(message.proposal) } }
  })
}

/** Proposes only empty blocks. It takes effect when the node next starts. */
export const censoring: Behaviour = (_, node) => {
  let isCensoring = true
  building(node, (candidates) => (isCensoring ? [] : candidates))
  return () => {
    isCensoring = false
  }
}

/** Keeps its votes to itself, and lets them all out around each view change. */
export const withholdingVotes: Behaviour = (world, node) => {
  const withheld: [SimNode, Message][] = []
  const release = (): void => {
    for (const [to, message] of withheld.splice(0)) {
      const delayMs = world.random.between(0, 3 * world.setup.delayMs[1])
      world.clock.after(delayMs, () => world.network.inject(node, to, message))
    }
  }
  node.events.on('received', ({ type }) => {
    if (type === 'blame') release()
  })

  const stop = filtering(node, (message, to) => {
    const signed =
      'vote' in message ? message.vote : 'attestation' in message ? message.attestation : undefined
    if (signed === undefined || signed.signer !== node.validator) return message
    withheld.push([to, message])
    return undefined
  })
  return () => {
    stop()
    release()
  }
}

/** Claims in every status to be locked on the genesis block. */
export const falseStatus: Behaviour = (world, node, forger) =>
  filtering(node, (message) => {
    if (message.type !== 'status' || message.status.signer !== node.validator) return message
    const { view, signer } = message.status
    const block = world.chain.genesisBlock
    const signed = forger.sign(signer, { type: 'status', view, lock: block })
    return { type: 'status', status: { view, lock: { block, votes: [] }, ...signed } }
  })

/** Passes its first status off as each later one, and opens its views with the status set of the view before. */
export const staleStatus: Behaviour = (world, node, forger) => {
  let first: Status | undefined
  return filtering(node, (message) => {
    if (message.type === 'status' && message.status.signer === node.validator) {
      first ??= message.status
      return { type: 'status', status: { ...first, view: message.status.view } }
    }
    if (!isOwnProposal(world, node, message)) return message
    const { header } = message.proposal
    if (!opensView(header) || header.view === 1) return message
    return {
      ...message,
      proposal: { ...message.proposal, statuses: forger.lowestStatusSet(header.view - 1) },
    }
  })
}

/** Proposes blocks with a false state root. */
export const invalidBlocks: Behaviour = (world, node, forger) => {
  const changes: Partial<Header> = { stateRoot: ZERO_HASH.replace('0', 'f') }
  return filtering(node, (message) => {
    if (message.type === 'early-block') return { ...message, early: forger.resign(message.early, changes) }
    return isOwnProposal(world, node, message)
      ? { ...message, proposal: forger.resign(message.proposal, changes) }
      : message
  })
}

/** Sends its headers, and neither sends nor serves any body. */
export const withholdingBodies: Behaviour = (world, node) =>
  tampering(world, (packet) => {
    const { from, content } = packet
    const type = content.type === 'response' ? content.response.type : content.type
    if (from === node && ['block', 'early-block', 'blocks'].includes(type)) packet.delayMs = LOST
  })

export const BEHAVIOURS = {
  silent,
  equivocating,
  censoring,
  'withholding votes': withholdingVotes,
  'false status': falseStatus,
  'stale status': staleStatus,
  'invalid blocks': invalidBlocks,
  'withholding bodies': withholdingBodies,
} as const satisfies Record<string, Behaviour>

type Candidates = Parameters<Execution['build']>[2]

/** Lets the adversary choose what goes into the blocks of a node that has yet to start. */
export function building(node: SimNode, choose: (candidates: Candidates) => Candidates): void {
  const honest = node.execution
  const build: Execution['build'] = (parent, block, candidates) =>
    honest.build(parent, block, choose(candidates))
  node.execution = Object.assign(Object.create(honest) as Execution, { build })
}

export function filtering(node: SimNode, filter: Filter): Relent {
  if (!node.isCorrupt) throw new Error(`${node.id} is honest, and sends all that its engine gives`)
  node.filters.add(filter)
  return () => void node.filters.delete(filter)
}

export function tampering(world: World, tamper: Tamper): Relent {
  world.links.tampers.add(tamper)
  return () => void world.links.tampers.delete(tamper)
}

function isOwnProposal(
  { chain }: World,
  node: SimNode,
  message: Message,
): message is Extract<Message, { proposal: Proposal }> {
  return 'proposal' in message && chain.leaderOf(message.proposal.header.view) === node.validator
}
