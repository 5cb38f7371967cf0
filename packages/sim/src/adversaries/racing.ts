import { type BlockId, type Broadcast, idOf, type Proposal, type View } from '@flexbft/core'
import { LOST } from '../world/links.js'
import type { SimNode } from '../world/sim-node.js'
import type { World } from '../world/world.js'
import { filtering, type Relent, tampering } from './behaviours.js'
import { flooding } from './flooding.js'
import type { Forger } from './forger.js'

const INSTANT_MS = 0.05
const EDGE = 0.999
const AN_HOUR_MS = 3_600_000

/**
 * Plays for the rules that `sync` rests on, with the links' longest delay as Δ. Its own messages arrive at once, and
 * honest ones at the edge of Δ. As leader it grows long forks as fast as votes come, begins the second just when the
 * first one's relays would arrive, and shows headers without their ancestors and bodies. It ends views for some.
 */
export function race(world: World, forger: Forger): Relent {
  const { random, setup } = world
  const deltaMs = setup.delayMs[1]
  const edgeShare = random.pick([1, 1, 0.7])
  // That breaks Δ, and leaves a leaked header unlinked for long.
  const losesRelays = random.chance(0.15)
  const corrupt = world.nodes.filter(({ isCorrupt }) => isCorrupt)
  const relents = [
    // Their engines would relay the forks, and blame them.
    ...corrupt.map((node) => filtering(node, () => undefined)),
    answering(world, forger),
    tampering(world, (packet) => {
      const { from, to, content } = packet
      if (from.isCorrupt && content.type === 'response') packet.delayMs = LOST
      if (losesRelays && !from.isCorrupt && ['proposal', 'response'].includes(content.type))
        packet.delayMs = LOST
      // What a fault has delayed stays so.
      if (packet.delayMs > deltaMs) return
      const isHonest = !from.isCorrupt && !to.isCorrupt
      packet.delayMs = isHonest && random.chance(edgeShare) ? EDGE * deltaMs : INSTANT_MS
    }),
  ]
  if (random.chance(0.3)) relents.push(flooding(world, random.pick(corrupt), forger))

  let plot: Race | undefined
  let isOver = false
  world.every(Math.max(deltaMs / random.pick([4, 12, 30]), setup.syncWriteMs[1] / 2), () => {
    const view = Math.max(...world.honest.map((node) => node.view))
    if (isOver) return false
    if (plot?.view !== view) plot = new Race(world, forger, view)
    plot.step()
    return true
  })
  return () => {
    isOver = true
    for (const relent of relents) relent()
  }
}

/** Answers every challenge at once, and tells nothing. */
function answering(world: World, forger: Forger): Relent {
  const listen = (message: Broadcast): void => {
    if (message.type !== 'report' || message.report.challenge === null) return
    const answers = [{ challenge: message.report.challenge, vote: null, finalVote: null }]
    for (const signer of world.setup.corrupt)
      forger.send(forger.report(signer, { answers }), world.nodesOf(message.report.signer))
  }
  for (const node of world.honest) node.events.on('broadcast', listen)
  return () => {
    for (const node of world.honest) node.events.off('broadcast', listen)
  }
}

interface Fork {
  readonly audience: readonly SimNode[]
  /** After the common blocks. */
  readonly delayMs: number
  /** Who else is shown some of its headers and certificates, and how often. */
  readonly leaks: number
  tip: BlockId | undefined
  blocksLeft: number
}

/** What the adversary does in one view. */
class Race {
  private readonly common: Fork
  private readonly forks: Fork[]
  private forkedAtMs: number | undefined
  private readonly beginsAtMs: number
  private readonly earlyShare: number
  private blamesAtMs: number
  private readonly backed = new Set<string>()

  constructor(
    private readonly world: World,
    private readonly forger: Forger,
    readonly view: View,
  ) {
    const { random, honest, setup, clock, chain } = world
    const deltaMs = setup.delayMs[1]
    const shuffled = random.shuffled(honest)
    const cut = random.integer(1, Math.max(1, honest.length - 1))
    const fork = (audience: SimNode[], delayMs: number, blocksLeft: number): Fork => {
      return { audience, delayMs, blocksLeft, tip: undefined, leaks: random.pick([0, 0, 0.1, 0.5]) }
    }
    const length = (): number => random.pick([2, 3, 6, random.integer(6, 24)])
    const delayMs = random.pick([0, 0.9, 0.9, 1.9, random.between(0, 3)]) * deltaMs

    this.beginsAtMs = clock.nowMs + random.pick([0, 1, 2]) * deltaMs
    this.earlyShare = random.pick([0, 0, 0.3, 1])
    this.common = fork(honest, 0, random.pick([0, 0, 1, 3, 8]))
    this.forks = [fork(shuffled.slice(0, cut), 0, length()), fork(shuffled.slice(cut), delayMs, length())]
    this.blamesAtMs = this.beginsAtMs + random.between(0, 12 * deltaMs)
    forger.sendFalseStatuses(view, world.nodesOf(chain.leaderOf(view)))
  }

  step(): void {
    const { world, forger, view, common } = this
    const { clock, random, setup, chain } = world
    if (clock.nowMs >= this.blamesAtMs) {
      this.blamesAtMs = clock.nowMs + random.between(50, setup.timing.timeoutMs)
      forger.sendBlames(view, [random.pick(world.honest)])
    }
    if (!setup.corrupt.includes(chain.leaderOf(view))) {
      this.backHonestLeader()
      return
    }

    if (clock.nowMs < this.beginsAtMs) return
    if (common.blocksLeft > 0) this.grow(common)
    if (common.blocksLeft > 0) return
    this.forkedAtMs ??= clock.nowMs
    for (const fork of this.forks) if (clock.nowMs >= this.forkedAtMs + fork.delayMs) this.grow(fork)
  }

  private grow(fork: Fork): void {
    const { world, forger, view } = this
    const { chain, transcript, random } = world
    const parent = fork.tip ?? this.common.tip
    if (fork.blocksLeft === 0 || (parent !== undefined && transcript.votePower(parent) < chain.quorum)) return
    const proposal = parent === undefined ? this.opener() : forger.propose(view, parent)
    if (proposal === undefined) return

    if (parent !== undefined && random.chance(this.earlyShare)) {
      // The audience puts the proposal together itself.
      fork.tip = forger.sendEarly(proposal, fork.audience)
      forger.sendVotes(parent, fork.audience)
    } else fork.tip = forger.sendBlock(proposal, fork.audience)
    fork.blocksLeft--
    if (parent === undefined) return
    if (random.chance(0.5) || fork.blocksLeft === 0)
      forger.sendAttestations(parent, AN_HOUR_MS, fork.audience)
    if (!random.chance(fork.leaks)) return

    const certificate = { block: parent, votes: proposal.parentVotes }
    const leak: Broadcast = random.chance(0.7)
      ? { type: 'proposal', proposal }
      : { type: 'certificate', certificate }
    const victim = random.pick(world.honest)
    forger.send(leak, [victim])
    // The leak then waits in a queue while a window runs out.
    if (!random.chance(0.3) || victim.process.state !== 'running') return
    victim.pause()
    world.clock.after(random.between(0.3, 3) * world.setup.delayMs[1], () => victim.resume())
  }

  private opener(): Proposal | undefined {
    const { random } = this.world
    const allowed = this.forger.parentsToOpen(this.view)
    return allowed.length === 0 ? undefined : this.forger.propose(this.view, random.pick(allowed.slice(0, 2)))
  }

  private backHonestLeader(): void {
    const { world, forger } = this
    const header = [...world.transcript.headers.values()].findLast(({ view }) => view === this.view)
    const block = header && idOf(header)
    if (block === undefined || this.backed.has(block.hash)) return
    this.backed.add(block.hash)
    forger.sendVotes(block, world.honest)
    forger.sendAttestations(block, AN_HOUR_MS, world.honest)
  }
}
