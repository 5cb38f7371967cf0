/** A corrupt validator that replays, forges, signs anew and floods every type of message. */
import {
  type BlockId,
  type Broadcast,
  idOf,
  type Message,
  type Report,
  required,
  type Signed,
  type Statement,
  sha256,
  type ValidatorIndex,
} from '@flexbft/core'
import type { SimNode } from '../world/sim-node.js'
import type { World } from '../world/world.js'
import { type Behaviour, tampering } from './behaviours.js'
import type { Forger } from './forger.js'

const RECORDED_MAX = 256
/** Allowances are renewed this often, so a flood that means to use them up comes just afterwards. */
const TICK_MS = 250

export const flooding: Behaviour = (world, node, forger) => {
  const flood = new Flood(world, node, forger)
  const { random, clock } = world
  const tricks = random.shuffled(TRICKS).slice(0, random.integer(2, 5))
  let isOver = false

  const repeat = (intervalMs: number, task: () => void): void =>
    world.every(intervalMs, () => {
      if (!isOver) task()
      return !isOver
    })
  repeat(random.between(15, 80), () => flood[random.pick(tricks)]())
  if (random.chance(0.3)) clock.after(0.01, () => repeat(TICK_MS, () => flood.interests()))
  const slowDown = tampering(world, (packet) => {
    if (packet.from === node && packet.content.type === 'interest') packet.delayMs = 0.01
  })
  return () => {
    isOver = true
    slowDown()
  }
}

const TRICKS = [
  'replay',
  'forge',
  'signAnew',
  'copyChallenges',
  'falseReport',
  'strays',
  'replayEarly',
  'floodEarly',
] as const

class Flood {
  private readonly self: ValidatorIndex
  /** By type, so that the rare ones are picked as often as votes. */
  private readonly recorded = new Map<Broadcast['type'], Broadcast[]>()
  private readonly challenges = new Map<ValidatorIndex, string>()
  private readonly earlyBlocks: Extract<Message, { type: 'early-block' }>[] = []
  private serial = 0

  constructor(
    private readonly world: World,
    private readonly node: SimNode,
    private readonly forger: Forger,
  ) {
    this.self = required(node.validator, "the node's validator")
    for (const honest of world.honest) honest.events.on('broadcast', (message) => this.record(message))
    node.events.on('received', (message) => {
      if (message.type === 'early-block' && this.earlyBlocks.length < RECORDED_MAX)
        this.earlyBlocks.push(message)
    })
  }

  replay(): void {
    const message = this.pick()
    if (message !== undefined) this.send(message, this.world.random.integer(1, 3))
  }

  /** Somebody's real signature, under something else or spoilt. */
  forge(): void {
    const message = this.pick()
    if (message === undefined) return
    const { random } = this.world
    const field = random.pick(['signature', 'signer', 'view', 'height', 'durationMs'])
    const spoil = (key: string, value: unknown): unknown => {
      if (key !== field || random.chance(0.3)) return value
      return typeof value === 'number' ? value + 1 : sha256(random.bytes(4)).repeat(2)
    }
    const forged = JSON.parse(JSON.stringify(message), spoil) as Broadcast
    if (forged.type !== 'interest') this.send(forged, 1)
  }

  /** Many valid copies of something that a corrupt key has signed, each with other bytes. */
  signAnew(): void {
    const { world, forger } = this
    const last = this.recorded.get('proposal')?.at(-1)
    if (last?.type !== 'proposal') return
    const block = idOf(last.proposal.header)
    const leader = world.chain.leaderOf(block.view)

    for (let count = world.random.integer(2, 10); count > 0; count--) {
      if (world.setup.corrupt.includes(leader)) {
        const { signature } = forger.sign(leader, { type: 'proposal', block }, ++this.serial)
        this.send({ type: 'proposal', proposal: { ...last.proposal, signature } }, 1)
      } else this.send({ type: 'vote', vote: { block, ...this.sign({ type: 'vote', block }) } }, 1)
    }
  }

  copyChallenges(): void {
    for (const challenge of this.challenges.values()) this.report({ challenge })
  }

  /** Answers every challenge with nothing, from a time far ahead, and asks for answers itself. */
  falseReport(): void {
    const answers = [...this.challenges.values()].map((challenge) => ({
      challenge,
      vote: null,
      finalVote: null,
    }))
    this.report({ answers, challenge: sha256(this.world.random.bytes(4)) })
  }

  /** Well-signed claims about blocks and views that do not exist. */
  strays(): void {
    const { random } = this.world
    const view = Math.max(1, this.node.view + random.pick([-1, 0, 0, 1, 8, 9, 1000]))
    const block: BlockId = { view, height: random.pick([1, 2, 30, 2000]), hash: sha256(random.bytes(4)) }
    const lock = { block: this.world.chain.genesisBlock, votes: [] }
    const durationMs = random.pick([1, 100, 3_600_000])
    const cause = 'timeout'
    const messages: (() => Broadcast)[] = [
      () => ({ type: 'vote', vote: { block, ...this.sign({ type: 'vote', block }) } }),
      () => ({ type: 'final', vote: { block, ...this.sign({ type: 'final', block }) } }),
      () => ({ type: 'blame', blame: { view, cause, ...this.sign({ type: 'blame', view, cause }) } }),
      () => ({
        type: 'status',
        status: { view, lock, ...this.sign({ type: 'status', view, lock: lock.block }) },
      }),
      () => ({
        type: 'attestation',
        attestation: { block, durationMs, ...this.sign({ type: 'attestation', block, durationMs }) },
      }),
    ]
    const make = random.pick(messages)
    for (let count = random.integer(1, 6); count > 0; count--) this.send(make(), 1)
  }

  /** A leader's early block, old or new, from another link, and sometimes spoilt. */
  replayEarly(): void {
    const { random, network, honest } = this.world
    if (this.earlyBlocks.length === 0) return
    const message = random.pick(this.earlyBlocks)
    const body = random.chance(0.2) ? random.bytes(8) : message.body
    network.inject(this.node, random.pick(honest), { ...message, body })
  }

  /** As leader: more early headers than there is room for, twice over, on the newest block or on none that exists. */
  floodEarly(): void {
    const { world, forger, node } = this
    const { random, chain, honest } = world
    const last = this.recorded.get('proposal')?.at(-1)
    if (last?.type !== 'proposal' || chain.leaderOf(last.proposal.header.view) !== node.validator) return
    const parent = idOf(last.proposal.header)
    const victims = [random.pick(honest)]

    for (let count = random.integer(1, 8); count > 0; count--) {
      const changes = random.chance(0.9) ? { parentHash: sha256(random.bytes(4)) } : {}
      forger.sendEarly(forger.propose(parent.view, parent, changes), [...victims, ...victims])
    }
  }

  /** For durations so long that they serve no client. */
  interests(): void {
    const { world, node } = this
    for (let count = 0; count < 3; count++) {
      const interest = {
        type: 'interest',
        durationMs: 1e6 + (++this.serial % 9),
        timeMs: this.serial,
      } as const
      for (const to of world.honest) world.network.inject(node, to, interest)
    }
  }

  private record(message: Broadcast): void {
    if (message.type === 'report' && message.report.challenge !== null)
      this.challenges.set(message.report.signer, message.report.challenge)
    const list = this.recorded.get(message.type) ?? []
    if (list.push(message) > RECORDED_MAX) list.splice(RECORDED_MAX / 2, 1)
    this.recorded.set(message.type, list)
  }

  private pick(): Broadcast | undefined {
    const { random } = this.world
    return this.recorded.size === 0 ? undefined : random.pick(random.pick([...this.recorded.values()]))
  }

  private report(fields: Partial<Pick<Report, 'challenge' | 'answers'>>): void {
    const report = this.forger.report(this.self, { timeMs: 4e12 + ++this.serial, ...fields })
    for (const node of this.world.honest) this.world.network.inject(this.node, node, report)
  }

  private sign(statement: Statement): Signed {
    return this.forger.sign(this.self, statement, ++this.serial)
  }

  private send(message: Broadcast, copies: number): void {
    const { random, network, honest } = this.world
    for (let count = 0; count < copies; count++) {
      if (random.chance(0.5)) network.injectGossip(this.node, random.pick(honest), message)
      else network.inject(this.node, random.pick(honest), message)
    }
  }
}
