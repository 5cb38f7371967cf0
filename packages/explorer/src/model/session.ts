/**
 * Watches one node. It polls and holds no stream: a poll costs the same however fast the chain runs, and any
 * number of tabs fit within the six connections that a browser allows a host.
 */
import {
  type Accusation,
  type Chain,
  type Checkpoint,
  Client,
  type Commit,
  defaultRule,
  formatRule,
  type Genesis,
  type Rule,
  type replies,
  type ViolationError,
} from '@flexbft/client'
import { type Fork, Forks } from './forks.js'
import { type Problem, problemOf } from './problem.js'
import { RuleFollower } from './rule-follower.js'
import { shareOf } from './rule-share.js'
import { ValidatorSets } from './validator-sets.js'

const PAUSE_MS_MIN = 500
/** A poll checks up to eight signatures of each validator, at about a millisecond each. */
const PAUSE_MS_PER_VALIDATOR = 30
const RETRY_MS = 1000
/** The first answer under a `sync` rule can take seconds, and must not hold up the other rules. */
const FIRST_SYNC_WAIT_MS = 300
/** A slider must rest this long before the node is asked to follow its rule. */
const DEBOUNCE_MS = 150
const DETAILS_EVERY_MS = 2000
const FORK_SCAN_EVERY_MS = 15_000
const REQUEST_TIMEOUT_MS = 6000
const RECENT_HEIGHTS = 16
const FORK_SCAN_HEIGHTS = 200
const VIOLATIONS_KEPT_MAX = 20

export interface Marker {
  /** Undefined until the first proof has been verified. */
  readonly commit: Commit | undefined
  readonly problem: Problem | undefined
}

export interface Details {
  readonly validators: replies.ValidatorsReply
  readonly views: replies.ViewsReply
  /** Verified, or else the reason why not. */
  readonly evidence: readonly Accusation[] | Problem
}

/** All that one poll learned. */
export interface PollResult {
  readonly atMs: number
  readonly status: replies.StatusReply
  /** The newest heights, on every fork. */
  readonly recent: readonly replies.BlockSummary[]
  /** Those at the heights of markers below `recent`. */
  readonly marked: readonly replies.BlockSummary[]
  /** By the rule's name. */
  readonly markers: ReadonlyMap<string, Marker>
  readonly details: Details
  readonly forks: readonly Fork[]
  /** The chain's blocks at the heights of those forks, and where they branch off. */
  readonly besideForks: readonly replies.BlockSummary[]
}

export class Session {
  /** For what needs no rule. It accepts no commit, so no violation can end it. */
  readonly client: Client
  readonly sets: ValidatorSets
  lastPoll: PollResult | undefined
  /** Why the last poll failed. */
  problem: Problem | undefined
  /** Newest first. */
  violations: readonly ViolationError[] = []
  violationCount = 0
  /** The node's last report of evidence. Unlike its other problems, it outlasts the node's answers. */
  misbehaviour: replies.Problem | undefined

  private chosen: Rule | undefined
  private readonly followers = new Map<string, RuleFollower>()
  private readonly forks = new Forks()
  private detailsAtMs = 0
  private scannedAtMs = 0
  private isPolling = false
  private isChoiceNew = false
  private timer: ReturnType<typeof setTimeout> | undefined

  constructor(
    private readonly genesis: Genesis,
    private readonly nodeUrl: string,
    /** The id of the epoch that the visitor trusts, if that is not the first. */
    readonly checkpoint: string | undefined,
    private readonly onChange: () => void,
  ) {
    this.client = this.clientFor('quorum:qr', checkpoint)
    this.sets = new ValidatorSets(this.client.info, this.chain)
  }

  get chain(): Chain {
    return this.client.chain
  }

  /** One rule of each character, always shown beside the user's. */
  get standardRules(): readonly Rule[] {
    const { quorum, totalPower } = this.sets.current
    return [
      ...[...new Set([quorum, totalPower])].map((power): Rule => ({ kind: 'quorum', power })),
      { kind: 'sync', deltaMs: 1000 },
      { kind: 'final', power: totalPower },
    ]
  }

  /** A client with no history. It begins in the epoch that the rule's marker has crossed into. */
  openClient(rule: Rule = defaultRule(this.sets.current)): Client {
    const text = this.spell(rule)
    return this.clientFor(text, this.followers.get(text)?.checkpoint ?? this.checkpoint)
  }

  /** Sets the user's rule. The first call starts the polling. */
  follow(rule: Rule): void {
    this.chosen = rule
    this.isChoiceNew = true
    if (!this.isPolling) this.schedule(DEBOUNCE_MS)
  }

  /** A tab may sleep through all that the node keeps, so gaps are allowed. */
  private clientFor(rule: string, checkpoint: Checkpoint | string | undefined): Client {
    const limits = { requestTimeoutMs: REQUEST_TIMEOUT_MS, timeoutMs: 2 * REQUEST_TIMEOUT_MS }
    return new Client({
      genesis: this.genesis,
      nodes: this.nodeUrl,
      rule,
      checkpoint,
      allowGaps: true,
      ...limits,
    })
  }

  private spell(rule: Rule): string {
    const { current } = this.sets
    return current.number === 0 &&
      rule.kind !== 'sync' &&
      rule.power <= current.totalPower &&
      rule.power >= current.quorum
      ? formatRule(rule)
      : shareOf(rule, current)
  }

  private schedule(delayMs: number): void {
    clearTimeout(this.timer)
    // Frames stop while a tab is hidden, and so does the polling.
    const timer = setTimeout(() => requestAnimationFrame(() => this.timer === timer && this.poll()), delayMs)
    this.timer = timer
  }

  private async poll(): Promise<void> {
    this.isPolling = true
    this.isChoiceNew = false
    try {
      this.lastPoll = await this.read()
      this.problem = undefined
    } catch (error) {
      this.problem = problemOf(error)
    }
    this.isPolling = false

    const pauseMs = Math.max(PAUSE_MS_MIN, PAUSE_MS_PER_VALIDATOR * this.sets.current.validators.length)
    if (this.isChoiceNew) this.schedule(DEBOUNCE_MS)
    else this.schedule(this.problem ? RETRY_MS : pauseMs)
    this.onChange()
  }

  /** Markers come before blocks, so that none points past the newest block shown. */
  private async read(): Promise<PollResult> {
    const { info } = this.client
    const { claim: status } = await info.status()
    this.misbehaviour = status.problems?.find(({ code }) => code === 'misbehaviour') ?? this.misbehaviour
    const details = await this.readDetails(status)
    const markers = await this.readMarkers()
    const recent = (await info.blocks({ limit: RECENT_HEIGHTS })).claim.blocks

    const older = new Set([...markers.values()].flatMap(({ commit }) => commit?.height ?? []))
    for (const { height } of recent) older.delete(height)
    const listings = await Promise.all([...older].map((to) => info.blocks({ to, limit: 1 })))
    const marked = listings.flatMap(({ claim }) => claim.blocks)

    if (this.forks.note(recent)) await this.scanForForks()
    const height = recent.find(({ canonical }) => canonical)?.height ?? status.height
    const forks = this.forks.list()
    return {
      atMs: Date.now(),
      status: { ...status, height },
      recent,
      marked,
      markers,
      details,
      forks,
      besideForks: this.forks.beside(),
    }
  }

  private async readMarkers(): Promise<Map<string, Marker>> {
    const rules = [...this.standardRules, this.chosen ?? []].flat()
    const wanted = new Set(rules.map((rule) => this.spell(rule)))
    for (const [rule, follower] of this.followers) {
      if (wanted.delete(rule)) continue
      follower.stop()
      this.followers.delete(rule)
    }
    for (const rule of wanted) {
      this.followers.set(
        rule,
        new RuleFollower(() => this.clientFor(rule, this.checkpoint), this.noteViolation),
      )
    }

    const timeout = new Promise((resolve) => setTimeout(resolve, FIRST_SYNC_WAIT_MS))
    await Promise.all(
      [...this.followers].map(([rule, follower]) =>
        rule.startsWith('sync') && follower.commit === undefined
          ? Promise.race([follower.refresh(), timeout])
          : follower.refresh(),
      ),
    )
    return new Map(
      rules.map((rule) => {
        const { commit, problem } = this.followers.get(this.spell(rule)) ?? {}
        return [formatRule(rule), { commit, problem }]
      }),
    )
  }

  private async readDetails({ view, epoch = 0 }: replies.StatusReply): Promise<Details> {
    const { info } = this.client
    const known =
      this.lastPoll?.status.view === view && this.sets.current.number === epoch ? this.lastPoll : undefined
    if (known !== undefined && performance.now() - this.detailsAtMs < DETAILS_EVERY_MS) return known.details

    if (known === undefined || performance.now() - this.scannedAtMs > FORK_SCAN_EVERY_MS)
      await this.scanForForks()
    const [validators, views, evidence] = await Promise.all([
      info.validators(),
      info.views(),
      this.client.evidence().catch(problemOf),
      this.sets.update(epoch),
    ])
    this.detailsAtMs = performance.now()
    return { validators: validators.claim, views: views.claim, evidence }
  }

  private async scanForForks(): Promise<void> {
    this.forks.note((await this.client.info.blocks({ limit: FORK_SCAN_HEIGHTS })).claim.blocks)
    this.scannedAtMs = performance.now()
  }

  private readonly noteViolation = (violation: ViolationError): void => {
    this.violationCount++
    this.violations = [violation, ...this.violations].slice(0, VIOLATIONS_KEPT_MAX)
  }
}
