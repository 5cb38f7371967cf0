import { type ClientRule, formatClientRule, type Rule } from '@flexbft/core'
import type { EngineApi, RuleWatch } from '@flexbft/engine'
import type { Housekeeping } from '@flexbft/network'
import type { Caller } from '../admission/callers.js'
import { ApiError } from '../http/errors.js'

/** How long a rule stays watched after its last use, so that a caller who polls finds it fresh. */
const LINGER_MS = 5000

/** One rule in use. All its callers share one watch, and one look at what it commits. */
export class RuleFeed {
  readonly name: string
  /** Each is called when the committed block or the canonical chain may have moved. They must be quick. */
  readonly listeners = new Set<() => void>()
  /** Resolves once the rule's evidence is fresh, or the feed has closed. */
  readonly ready: Promise<void>
  /** How many holds each caller has on it. */
  readonly users = new Map<Caller, number>()
  private readonly watch: RuleWatch
  private readonly linger: NodeJS.Timeout
  private endWait: () => void = () => {}

  constructor(
    engine: EngineApi,
    readonly rule: ClientRule,
    housekeeping: Housekeeping,
    onIdle: (feed: RuleFeed) => void,
  ) {
    this.name = nameOf(rule)
    this.watch = engine.watch(rule)
    this.ready = new Promise((resolve) => {
      this.endWait = resolve
      this.watch.ready.then(resolve, () => resolve())
    })
    this.linger = housekeeping
      .after(LINGER_MS, 'stop watching an unused rule', () => this.users.size === 0 && onIdle(this))
      .unref()
  }

  release(caller: Caller): void {
    const holds = (this.users.get(caller) ?? 0) - 1
    if (holds > 0) this.users.set(caller, holds)
    else this.users.delete(caller)
    if (this.users.size === 0) this.linger.refresh()
  }

  close(): void {
    clearTimeout(this.linger)
    this.watch.release()
    this.endWait()
  }
}

export class RuleFeeds {
  private readonly open = new Map<string, RuleFeed>()

  constructor(
    private readonly engine: EngineApi,
    private readonly rulesMax: number,
    private readonly housekeeping: Housekeeping,
  ) {}

  /** The caller releases it. */
  acquire(rule: ClientRule, caller: Caller): RuleFeed {
    let feed = this.open.get(nameOf(rule))
    if (caller !== undefined && !feed?.users.has(caller)) this.checkQuota(rule.kind, caller)
    if (feed === undefined) {
      this.makeRoom(rule.kind)
      feed = new RuleFeed(this.engine, rule, this.housekeeping, (idle) => this.drop(idle))
      this.open.set(feed.name, feed)
    }
    feed.users.set(caller, (feed.users.get(caller) ?? 0) + 1)
    return feed
  }

  all(): Iterable<RuleFeed> {
    return this.open.values()
  }

  close(): void {
    for (const feed of this.all()) this.drop(feed)
  }

  /** A rule that another caller opened counts too, since holding it keeps its place taken. */
  private checkQuota(kind: Rule['kind'], caller: string): void {
    const heldMax = Math.ceil(this.rulesMax / 2)
    const held = [...this.all()].filter((feed) => feed.rule.kind === kind && feed.users.has(caller))
    if (held.length < heldMax) return
    const cause = `this node allows one address ${heldMax} different ${kind} rules at once`
    throw new ApiError('full', `${cause}; use one of yours, such as ${held[0]?.name}`)
  }

  /** Each kind has its own room, so that callers who invent delays cannot shut out the other rules. */
  private makeRoom(kind: Rule['kind']): void {
    const ofKind = [...this.all()].filter((feed) => feed.rule.kind === kind)
    if (ofKind.length < this.rulesMax) return

    const idle = ofKind.find((feed) => feed.users.size === 0)
    if (idle === undefined) {
      const inUse = `${this.rulesMax} different ${kind} rules are in use at this node`
      throw new ApiError('full', `${inUse}; use one of them, such as ${ofKind[0]?.name}, or try again later`)
    }
    this.drop(idle)
  }

  private drop(feed: RuleFeed): void {
    if (this.open.get(feed.name) !== feed) return
    this.open.delete(feed.name)
    feed.close()
  }
}

function nameOf(rule: ClientRule): string {
  return formatClientRule(rule) + (rule.checkpoint === undefined ? '' : ` from ${rule.checkpoint}`)
}
