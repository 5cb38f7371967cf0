/** When a validator was out of touch: from a start or a stall until `qr` of validators had answered it. */
import {
  type Hash,
  type Report,
  required,
  type Signature,
  VALIDATOR_LIMITS,
  type ValidatorIndex,
} from '@flexbft/core'
import type { SimNode } from '../world/sim-node.js'
import type { Stage } from '../world/stage.js'
import { isValid } from './sighted.js'

interface Spell {
  readonly fromMs: number
  untilMs: number
}

export class Exchange {
  private spells: Spell[] = []
  private challenges = new Set<Hash>()
  private answeredBy = new Set<ValidatorIndex>()

  constructor(
    private readonly stage: Stage,
    private readonly node: SimNode,
  ) {
    const stallMs = stage.setup.limits.stallMs ?? VALIDATOR_LIMITS.stallMs
    this.begin(0)
    node.events.on('stopped', () => this.begin(stage.clock.nowMs))
    node.events.on('resumed', (pausedAtMs) => {
      if (stage.clock.nowMs - pausedAtMs > stallMs) this.begin(pausedAtMs)
    })
    node.events.on('signed', (statement) => {
      if (statement.type === 'report' && statement.challenge !== null)
        this.challenges.add(statement.challenge)
    })
    node.events.on('received', (message) => {
      if (message.type === 'report') this.onReport(message.report)
    })
  }

  /** When the spell that `atMs` lies in began, if it lies in one. */
  outOfTouchSince(atMs: number): number | undefined {
    return this.spells.find(({ fromMs, untilMs }) => fromMs <= atMs && atMs < untilMs)?.fromMs
  }

  private begin(fromMs: number): void {
    const self = required(this.node.validator, "the node's validator")
    if (this.stage.chain.powerOfAll([self]) >= this.stage.chain.quorum) return
    this.spells.push({ fromMs, untilMs: Number.POSITIVE_INFINITY })
    this.challenges = new Set()
    this.answeredBy = new Set([self])
  }

  private onReport(report: Report): void {
    const { chain, clock } = this.stage
    const open = this.spells.filter(({ untilMs }) => untilMs === Number.POSITIVE_INFINITY)
    if (open.length === 0 || !report.answers.some(({ challenge }) => this.challenges.has(challenge))) return
    if (!isValid(this.stage, { type: 'report', report })) return

    this.answeredBy.add(report.signer)
    if (chain.powerOfAll(this.answeredBy) >= chain.quorum)
      for (const spell of open) spell.untilMs = clock.nowMs
  }
}

/** Honest validators answer a challenge with its asker's own signatures, and pass no report on twice. */
export function watchReports(
  stage: Stage,
  node: SimNode,
  askers: Map<Hash, ValidatorIndex | undefined>,
): void {
  const passedOn = new Set<Signature>()
  node.events.on('stopped', () => passedOn.clear())
  node.events.on('received', (message, verdict) => {
    if (message.type !== 'report' || verdict !== 'accept') return
    const { signer, signature } = message.report
    if (stage.setup.corrupt.includes(signer)) return
    if (signer === node.validator || passedOn.has(signature))
      stage.violate('conduct', `${node.id} passes on a replay of a report by validator ${signer}`)
    passedOn.add(signature)
  })

  node.events.on('signed', (statement) => {
    if (statement.type !== 'report') return
    if (statement.challenge !== null) askers.set(statement.challenge, node.validator)
    for (const { challenge, vote, finalVote } of statement.answers) {
      const asker = askers.get(challenge)
      if (asker !== undefined && [vote, finalVote].some((each) => each !== null && each.signer !== asker))
        stage.violate('conduct', `${node.id} answers validator ${asker} with another's signatures`)
    }
  })
}
