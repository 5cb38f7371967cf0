import type { BlockId, Message, Proposal, View } from '@flexbft/core'
import { required } from '@flexbft/core'
import type { SimNode } from '../world/sim-node.js'
import type { World } from '../world/world.js'
import { filtering, type Relent } from './behaviours.js'
import type { Forger } from './forger.js'

const FORGED_TYPES: readonly Message['type'][] = [
  'proposal',
  'block',
  'early-block',
  'vote',
  'status',
  'equivocation',
  'evidence',
]
const AN_HOUR_MS = 3_600_000

/**
 * All corrupt validators act as one to break safety. They vote for everything and show each vote to whom they
 * please. As leaders they build on the lowest block that a status set allows, or on a lower one with a set that
 * does not, and grow a fork for each half of the honest validators.
 */
export function collude(world: World, forger: Forger): Relent {
  const unmute = muteCorrupt(world)
  const plot = new Plot(world, forger)
  let isOver = false

  world.every(world.setup.delayMs[1] * world.random.between(0.3, 1.5), () => {
    if (!isOver) plot.step()
    return !isOver
  })
  return () => {
    isOver = true
    unmute()
  }
}

/** Keeps the corrupt validators' engines from saying what the adversary says for them. */
export function muteCorrupt(world: World): Relent {
  const muted = world.nodes
    .filter(({ isCorrupt }) => isCorrupt)
    .map((node) => filtering(node, (message) => (FORGED_TYPES.includes(message.type) ? undefined : message)))
  return () => {
    for (const relent of muted) relent()
  }
}

interface Branch {
  readonly audience: readonly SimNode[]
  tip: BlockId | undefined
  blocksLeft: number
}

class Plot {
  private view: View = 0
  private branches: Branch[] = []
  private readonly backed = new Set<string>()

  constructor(
    private readonly world: World,
    private readonly forger: Forger,
  ) {}

  step(): void {
    const { world } = this
    const view = Math.max(...world.honest.map((node) => node.view))
    if (view > this.view) this.enter(view)

    if (world.setup.corrupt.includes(world.chain.leaderOf(view))) {
      for (const branch of this.branches) if (world.random.chance(0.6)) this.grow(branch)
    }
    for (const block of world.transcript.certifiable()) {
      if (block.height > 0 && !this.backed.has(block.hash) && world.random.chance(0.5)) this.back(block)
    }
  }

  private enter(view: View): void {
    const { world, forger } = this
    const { random, honest } = world
    this.view = view
    forger.sendFalseStatuses(view, world.nodesOf(world.chain.leaderOf(view)))
    forger.sendBlames(view, this.someOf(honest))

    const shuffled = random.shuffled(honest)
    const cut = random.integer(1, honest.length)
    const audiences = [shuffled.slice(0, cut), shuffled.slice(cut)].filter(({ length }) => length > 0)
    this.branches = audiences.map((audience) => ({
      audience,
      tip: undefined,
      blocksLeft: random.integer(1, 4),
    }))
  }

  private grow(branch: Branch): void {
    const { world, forger } = this
    const { chain, transcript, random } = world
    if (branch.blocksLeft === 0 || (branch.tip && transcript.votePower(branch.tip) < chain.quorum)) return

    // Starting from another branch's block makes forks that part in the middle of a view.
    const parent = branch.tip ?? (random.chance(0.5) ? this.branches.find(({ tip }) => tip)?.tip : undefined)
    if (parent !== undefined && transcript.votePower(parent) < chain.quorum) return
    const proposal = parent === undefined ? this.opener() : forger.propose(this.view, parent)
    if (proposal === undefined) return

    branch.tip = forger.sendBlock(proposal, branch.audience)
    branch.blocksLeft--
    if (!random.chance(0.3)) return
    // The next step waits until this one could be certified, which the votes for its parent decide.
    const parentId = branch.tip
    branch.tip = forger.sendEarly(forger.propose(this.view, parentId), branch.audience)
    if (random.chance(0.3)) forger.sendEarly(forger.propose(this.view, parentId), this.someOf(world.honest))
  }

  private opener(): Proposal | undefined {
    const { world, forger, view } = this
    const { chain, random } = world
    const statuses = forger.lowestStatusSet(view)
    if (chain.powerOf(statuses) < chain.quorum) return undefined

    const parents = forger.parentsBefore(view)
    const allowed = forger.parentsToOpen(view)
    if (allowed.length < parents.length && random.chance(0.5)) {
      const cheat = forger.propose(view, random.pick(parents.slice(0, -allowed.length || undefined)))
      const shown = random.chance(0.5) ? statuses : forger.lowestStatusSet(random.integer(1, view - 1))
      forger.sendBlock({ ...cheat, statuses: shown }, world.honest)
      return undefined
    }
    return forger.propose(
      view,
      random.chance(0.7) ? required(allowed[0], 'an allowed parent') : random.pick(allowed),
    )
  }

  private back(block: BlockId): void {
    const { world, forger } = this
    const isLedByUs = world.setup.corrupt.includes(world.chain.leaderOf(block.view))
    const voters = world.transcript.honestVotes(block).flatMap(({ signer }) => world.nodesOf(signer))
    const audience = isLedByUs ? this.someOf(voters) : world.honest
    this.backed.add(block.hash)
    forger.sendVotes(block, audience)
    if (world.random.chance(0.5)) forger.sendVotes(block, audience, 'final')
    if (world.random.chance(0.5)) forger.sendAttestations(block, AN_HOUR_MS, audience)
  }

  private someOf(nodes: readonly SimNode[]): SimNode[] {
    return nodes.filter(() => this.world.random.chance(0.8))
  }
}
