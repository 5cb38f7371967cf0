import { compareRank, type Power, required, type ValidatorIndex } from '@flexbft/core'
import { LOST } from '../world/links.js'
import type { SimNode } from '../world/sim-node.js'
import type { World } from '../world/world.js'
import { tampering } from './behaviours.js'

const POLL_MS = 10

/**
 * The attack that meets every bound in the table. Each corrupt validator runs twice, once on each side of a
 * split. Side one commits; side two builds a higher fork; then the first copies stop and the sides meet.
 */
export class Split {
  /** Honest nodes come first on each side. */
  readonly one: SimNode[]
  readonly two: SimNode[]

  /** `honestDelayMs` is how long honest validators on different sides take to hear each other. */
  constructor(
    private readonly world: World,
    honestOnSideOne: readonly SimNode[],
    honestDelayMs = LOST,
  ) {
    const copies = (copy: number): SimNode[] =>
      world.setup.twins.map((validator) => required(world.nodesOf(validator)[copy], 'a twin'))
    const honestOnSideTwo = world.honest.filter((node) => !honestOnSideOne.includes(node))
    this.one = [...honestOnSideOne, ...copies(0)]
    this.two = [...honestOnSideTwo, ...copies(1)]

    // Corrupt validators neither spread nor read the evidence against them.
    tampering(world, (packet) => {
      if (packet.content.type === 'evidence' && (packet.from.isCorrupt || packet.to.isCorrupt))
        packet.delayMs = LOST
    })

    world.links.cut(copies(0), this.two)
    world.links.cut(honestOnSideOne, honestDelayMs === LOST ? this.two : copies(1))
    if (honestDelayMs === LOST) return
    tampering(world, (packet) => {
      const { from, to } = packet
      const areHonest = !from.isCorrupt && !to.isCorrupt
      if (areHonest && this.one.includes(from) !== this.one.includes(to)) packet.delayMs = honestDelayMs
    })
  }

  /** Starts the nodes, and gives each side a transaction of its own. */
  async begin(): Promise<void> {
    await this.world.start()
    // Given to the leader, it is in the first block, so the sides differ from the start.
    const leader = this.world.chain.leaderOf(1)
    for (const [name, side] of Object.entries({ one: this.one, two: this.two })) {
      const node = side.find(({ validator }) => validator === leader) ?? side[0]
      node?.submit(`side=${name}`)
    }
  }

  /** Stops side one's corrupt nodes, and gives side two up to `limitMs` to get ahead. */
  async overtake(limitMs: number): Promise<void> {
    const { clock } = this.world
    for (const node of this.one) if (node.isCorrupt) node.crash()
    const [behind, ahead] = [this.one[0]?.engine, this.two[0]?.engine]
    if (behind === undefined || ahead === undefined) return

    // A block that side one has voted for may yet turn out to be certified.
    const rank = { view: behind.blocks.head.view, height: behind.blocks.head.height + 1 }
    for (const endMs = clock.nowMs + limitMs; clock.nowMs < endMs; ) {
      if (compareRank(ahead.blocks.head, rank) > 0) return
      this.two[0]?.submit('lead=two')
      await this.world.run(POLL_MS)
    }
  }

  meet(isAnnounced = true): void {
    this.world.links.mend(isAnnounced)
  }
}

/** Some of `candidates` whose powers add up to `target` or, failing that, to the least sum above it. */
export function withPower(
  powers: readonly Power[],
  candidates: readonly ValidatorIndex[],
  target: Power,
): ValidatorIndex[] {
  const sets = new Map<Power, ValidatorIndex[]>([[0, []]])
  for (const validator of candidates) {
    for (const [sum, set] of [...sets]) {
      const grown = sum + required(powers[validator], "a validator's power")
      if (!sets.has(grown)) sets.set(grown, [...set, validator])
    }
  }
  return sets.get(Math.min(...[...sets.keys()].filter((sum) => sum >= target))) ?? [...candidates]
}
