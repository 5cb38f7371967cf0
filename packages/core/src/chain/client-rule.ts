/** A rule as a client holds it across epochs, whose `n` and `qr` may differ. */
import type { Hash } from '../encoding/hash.js'
import type { Epoch } from './epoch.js'
import { formatRule, parsePower, parseRule, type Rule, RuleError, type Thresholds } from './rule.js'

/** The rule in the epoch of its checkpoint. A bare `Rule` is a plain number that starts from the genesis. */
export type ClientRule = Rule & {
  /** `qr`, `n` or a percentage, if the power was given so. It is worked out anew for each epoch. */
  readonly share?: string
  /** The id of the epoch that the client trusts. */
  readonly checkpoint?: Hash
}

/** A plain number has been used past a change of `n` or `qr`. */
export class RuleOutdatedError extends RuleError {}

/** As `parseRule`. After the first epoch, a percentage below `qr` is raised to it. */
export function parseClientRule(text: string, checkpoint: Epoch): ClientRule {
  const start = checkpoint.number === 0 ? {} : { checkpoint: checkpoint.id }
  const [, kind, share] = /^(quorum|final)\s*:\s*(qr|n|.*%)$/.exec(text.trim().toLowerCase()) ?? []
  if (share === undefined) return { ...parseRule(text, checkpoint), ...start }

  const isRaised = checkpoint.number > 0 && (parsePower(share, checkpoint) ?? Number.NaN) < checkpoint.quorum
  return {
    ...parseRule(isRaised ? `${kind}:qr` : text, checkpoint),
    share: share.replace(/\s/g, ''),
    ...start,
  }
}

/** In words that mean the same in every epoch, where there are any. */
export function formatClientRule(rule: ClientRule): string {
  return rule.share === undefined ? formatRule(rule) : `${rule.kind}:${rule.share}`
}

/** What a rule of the epoch `from` asks in the next one. Throws `RuleOutdatedError`, since any guess could weaken it. */
export function carryRule(rule: ClientRule, from: Thresholds, to: Epoch): ClientRule {
  if (rule.kind === 'sync') return rule
  if (rule.share !== undefined)
    return { ...rule, power: Math.max(to.quorum, parsePower(rule.share, to) ?? 0) }
  if (from.totalPower === to.totalPower && from.quorum === to.quorum) return rule

  const percent = Math.floor((100 * rule.power) / from.totalPower)
  throw new RuleOutdatedError(
    `${formatRule(rule)} was a rule for a total power of ${from.totalPower} and a quorum of ${from.quorum}, and epoch ${to.number} has ${to.totalPower} and ${to.quorum}; use a percentage, such as ${rule.kind}:${percent}%, or ${rule.kind}:qr, or name a later checkpoint`,
  )
}
