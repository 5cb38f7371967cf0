import { parseRule, type Rule, type Thresholds } from '@flexbft/core'
import { messageOf, OperatorError } from '../text/index.js'

/** Spelled without numbers, so that one dashboard and one set of alerts fit every chain. */
const STANDARD_RULES = ['quorum:qr', 'quorum:n', 'final:qr', 'final:n']
export const EXTRA_RULES_MAX = 8

export interface ReportedRule {
  readonly label: string
  readonly rule: Rule
}

/** The operator names the rules, never a caller, so the `rule` label is bounded. */
export function reportedRules(extra: readonly string[], thresholds: Thresholds): ReportedRule[] {
  if (extra.length > EXTRA_RULES_MAX) {
    throw new OperatorError(`api.metrics_rules lists ${extra.length} rules; keep at most ${EXTRA_RULES_MAX}`)
  }
  try {
    return [...new Set([...STANDARD_RULES, ...extra])].map((label) => ({
      label,
      rule: parseRule(label, thresholds),
    }))
  } catch (error) {
    throw new OperatorError(`api.metrics_rules: ${messageOf(error)}`)
  }
}
