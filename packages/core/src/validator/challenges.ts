import type { ValidatorIndex } from '../chain/units.js'
import type { ValidatorSet } from '../chain/validator-set.js'
import { type Hash, sha256 } from '../encoding/hash.js'
import type { Answer, Report, Signed } from '../messages/types.js'

const RECENT_CHALLENGES_MAX = 8
const CHALLENGE_PAUSE_MS_MIN = 400
const PAUSE_MS_MIN = 50
/** A guarded validator counts itself out of touch when its challenge goes a second without answers. */
const PAUSE_MS_MAX = 500
/**
 * Every validator answers a challenge, to everyone, with a quorum's signatures. So the work of receiving grows with
 * the square of their number, and at a fixed pace it would cause more of the stalls that it follows.
 */
const PAUSE_MS_PER_PAIR = 3

/**
 * A challenge begins with this mark and its asker's index, so that another validator cannot pass it off as its own and
 * draw answers that lack the asker's signatures. The first release's challenges have no mark, and name nobody.
 */
const MARK = '666c657862667401'
const INDEX_DIGITS = 4

function prefixOf(asker: ValidatorIndex): string {
  return MARK + asker.toString(16).padStart(INDEX_DIGITS, '0')
}

/** The validator's own open challenge, and those of others that it has yet to answer. */
export class Challenges {
  /** Null once a quorum has answered. */
  own: Hash | null = null
  issuedAtMs = Number.NEGATIVE_INFINITY
  private reportedAtMs = Number.NEGATIVE_INFINITY
  /** Between reports. It doubles while they keep being needed. */
  private pauseMs = PAUSE_MS_MIN
  private isOwnUnsent = false
  private issued = 0
  private self: ValidatorIndex | undefined
  private recent: readonly Hash[] = []
  /** Those of `recent` that have been answered under this validator's own key. */
  private spent: readonly Hash[] = []
  private readonly answeredBy = new Map<ValidatorIndex, Pick<Signed, 'signer'>>()
  private readonly unanswered = new Map<
    ValidatorIndex,
    { readonly challenge: Hash; readonly timeMs: number }
  >()

  constructor(
    private readonly validators: ValidatorSet,
    private readonly seed: Hash,
  ) {}

  /** Whether a quorum has been heard from since the last start or stall. */
  get isMet(): boolean {
    return this.own === null
  }

  get areOwed(): boolean {
    return this.unanswered.size > 0
  }

  /** When the next report may go, if one is needed. */
  get reportDueAtMs(): number {
    if (this.isOwnUnsent) return Number.NEGATIVE_INFINITY
    return this.reportedAtMs + (this.areOwed ? this.pauseMs : Math.max(CHALLENGE_PAUSE_MS_MIN, this.pauseMs))
  }

  onReported(nowMs: number): void {
    const longestMs = Math.min(PAUSE_MS_MAX, PAUSE_MS_PER_PAIR * this.validators.count ** 2)
    const hasRested = nowMs - this.reportedAtMs > 3 * longestMs
    this.pauseMs = Math.max(PAUSE_MS_MIN, hasRested ? 0 : Math.min(longestMs, 2 * this.pauseMs))
    this.reportedAtMs = nowMs
    this.isOwnUnsent = false
  }

  /** Whether this run of the process has issued it lately. */
  isOwn(challenge: Hash | null): boolean {
    return challenge !== null && this.recent.includes(challenge)
  }

  /** Whether a report under this validator's own key answers one of its challenges. A replay does not count again. */
  takeOwnAnswer({ answers }: Report): boolean {
    const answered = answers
      .map(({ challenge }) => challenge)
      .filter((challenge) => this.isOwn(challenge) && !this.spent.includes(challenge))
    this.spent = [...this.spent, ...answered].filter((challenge) => this.isOwn(challenge))
    return answered.length > 0
  }

  issue(self: ValidatorIndex, nowMs: number): void {
    const prefix = prefixOf(self)
    const random = sha256(new TextEncoder().encode(`${this.seed} ${this.issued++}`))
    this.own = prefix + random.slice(prefix.length)
    this.self = self
    this.recent = [...this.recent, this.own].slice(-RECENT_CHALLENGES_MAX)
    this.issuedAtMs = nowMs
    this.isOwnUnsent = true
    this.answeredBy.clear()
    this.countAnswer(self)
  }

  receive(report: Report): void {
    const { signer, challenge, answers, timeMs } = report
    const isCopied = challenge?.startsWith(MARK) === true && !challenge.startsWith(prefixOf(signer))
    // The newer one wins, so that a replayed challenge cannot displace a live one.
    if (challenge !== null && !isCopied && timeMs >= (this.unanswered.get(signer)?.timeMs ?? 0))
      this.unanswered.set(signer, { challenge, timeMs })
    if (answers.some((answer) => this.isAwaited(answer))) this.countAnswer(signer)
  }

  /** An answer that holds another validator's signatures was given to a copy of the challenge. */
  isAwaited({ challenge, vote, finalVote }: Answer): boolean {
    return (
      challenge === this.own && [vote, finalVote].every((each) => each === null || each.signer === this.self)
    )
  }

  takeUnanswered(): { signer: ValidatorIndex; challenge: Hash }[] {
    const owed = [...this.unanswered].map(([signer, { challenge }]) => ({ signer, challenge }))
    this.unanswered.clear()
    return owed
  }

  private countAnswer(signer: ValidatorIndex): void {
    this.answeredBy.set(signer, { signer })
    if (this.validators.isQuorum(this.answeredBy.values())) this.own = null
  }
}
