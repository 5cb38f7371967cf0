/** The page shows a rule as a number of the current epoch's votes. Across epochs, only its share keeps a meaning. */
import { formatRule, parseRule, type Rule, type Thresholds } from '@flexbft/client'

export function shareOf(rule: Rule, { quorum, totalPower }: Thresholds): string {
  if (rule.kind === 'sync') return formatRule(rule)
  if (rule.power <= quorum) return `${rule.kind}:qr`
  if (rule.power >= totalPower) return `${rule.kind}:n`
  return `${rule.kind}:${(Math.floor((1e8 * rule.power) / totalPower) / 1e6).toFixed(6)}%`
}

export function carried(rule: Rule, from: Thresholds, to: Thresholds): Rule {
  if (rule.kind === 'sync' || (from.quorum === to.quorum && from.totalPower === to.totalPower)) return rule
  const text = shareOf(rule, from)
  const there = parseRule(text, text.endsWith('%') ? { ...to, quorum: 1 } : to)
  return there.kind === 'sync' ? there : { ...there, power: Math.max(there.power, to.quorum) }
}
