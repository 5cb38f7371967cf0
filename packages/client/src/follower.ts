import {
  type Epoch,
  formatClientRule,
  formatDuration,
  formatRule,
  type Hash,
  ProofError,
  type Rule,
  RuleOutdatedError,
} from '@flexbft/core'
import { replies } from '@flexbft/replies'
import { type Checkpoint, checkpointAt, epochFrom } from './checkpoint.js'
import { BoundaryError, roughRule, Trail } from './checks/trail.js'
import type { ClientContext } from './context.js'
import { ClientError, NodeError } from './errors.js'
import type { Commit } from './results.js'
import type { Endpoint } from './wire/endpoint.js'
import type { Scope } from './wire/scope.js'

/** Takes one rule from the client's checkpoint through the epochs, with whatever node's help it needs. */
export class Follower {
  private trail: Trail | undefined
  private readonly rough: Rule
  /** When the last epoch reached, or one before it, was last known to be the current one. */
  private currentAtMs = Number.NEGATIVE_INFINITY

  /** Throws `RuleError`. */
  constructor(
    private readonly context: ClientContext,
    private readonly text: string,
  ) {
    const { verifier, start } = context
    this.trail = start.epoch && new Trail(verifier.inEpoch(start.epoch), text)
    this.rough = this.trail?.rule ?? roughRule(text)
  }

  /** Undefined until a checkpoint that was given as an id has been looked up. */
  get epoch(): Epoch | undefined {
    return this.trail?.epoch
  }

  get rule(): Rule {
    return this.trail?.rule ?? this.rough
  }

  /** With the power that it asks in the last epoch reached. */
  get name(): string {
    return this.trail === undefined ? this.text : formatRule(this.trail.rule)
  }

  /** Two rules that have the same one mean the same in every epoch. */
  get key(): string {
    return this.trail === undefined ? this.text : formatClientRule(this.trail.rule)
  }

  get query(): { rule: string; checkpoint: Hash | undefined } {
    return this.trail?.query ?? { rule: this.text, checkpoint: this.context.start.epochId }
  }

  get checkpoint(): Checkpoint | undefined {
    return this.epoch && checkpointAt(this.context.verifier.chain, this.epoch, this.knownAtMs)
  }

  /** Crosses until it has reached an epoch, first on the crossings that came with a reply. */
  async reach(
    number: number,
    atHand: readonly replies.Crossing[] | undefined,
    endpoint: Endpoint,
    scope: Scope,
  ): Promise<Trail> {
    const trail = this.trail ?? (await this.begin(endpoint, scope))
    this.checkAge()
    try {
      trail.add(atHand ?? [])
      while (trail.epoch.number < number) {
        const before = trail.epoch.number
        const request = { path: '/v1/crossings', query: trail.query }
        trail.add(
          (await endpoint.json(scope, request, replies.crossingsReply)).crossings.slice(0, number - before),
        )
        if (trail.epoch.number === before)
          throw new ProofError(`it gives no proof that epoch ${before} has ended`)
      }
      return trail
    } catch (error) {
      if (error instanceof RuleOutdatedError) throw new ClientError('rule-outdated', error.message)
      throw error instanceof BoundaryError ? new NodeError('not-committed', error.message) : error
    }
  }

  onCommit({ timeMs }: Commit): void {
    this.currentAtMs = Math.max(this.currentAtMs, Math.min(timeMs, Date.now()))
  }

  private get knownAtMs(): number {
    return Math.max(this.currentAtMs, this.context.start.timeMs)
  }

  private async begin(endpoint: Endpoint, scope: Scope): Promise<Trail> {
    const { verifier, start } = this.context
    if (start.epoch === undefined) {
      const reply = await endpoint.json(
        scope,
        { path: `/v1/epochs/${start.epochId}/start` },
        replies.epochStart,
      )
      start.epoch = epochFrom(reply, start.epochId)
      start.timeMs = reply.header.timeMs
    }
    this.trail ??= new Trail(verifier.inEpoch(start.epoch), this.text)
    return this.trail
  }

  /** Its validators may have retired since, and their keys leaked. Those could forge any history. */
  private checkAge(): void {
    const { trustPeriodMs } = this.context
    if (trustPeriodMs === undefined || Date.now() - this.knownAtMs <= trustPeriodMs) return
    const since = new Date(this.knownAtMs).toISOString()
    throw new ClientError(
      'checkpoint-expired',
      `the checkpoint was last known to be current at ${since}, more than ${formatDuration(trustPeriodMs)} ago; get a recent one from a source that you trust`,
    )
  }
}
