import { type Chain, type ClientRule, parseClientRule, RuleError } from '@flexbft/core'
import type { EngineApi } from '@flexbft/engine'
import { messageOf, OperatorError } from '../text/index.js'

/** Spelled without numbers, so that one dashboard and one set of alerts fit every chain. */
const STANDARD_RULES = ['quorum:qr', 'quorum:n', 'final:qr', 'final:n']
export const EXTRA_RULES_MAX = 8

export interface ReportedRule {
  readonly label: string
  /** Its power, if it has one, is only right for the first epoch. */
  readonly rule: ClientRule
  readonly checkpoint: string | undefined
}

/** The operator names the rules, never a caller, so the `rule` label is bounded. */
export function reportedRules(extra: readonly string[], chain: Chain, checkpoint?: string): ReportedRule[] {
  if (extra.length > EXTRA_RULES_MAX) {
    throw new OperatorError(`api.metrics_rules lists ${extra.length} rules; keep at most ${EXTRA_RULES_MAX}`)
  }
  try {
    return [...new Set([...STANDARD_RULES, ...extra])].map((label) => ({
      label,
      rule: parseClientRule(label, chain.firstEpoch),
      checkpoint,
    }))
  } catch (error) {
    throw new OperatorError(`api.metrics_rules: ${messageOf(error)}`)
  }
}

/** Undefined for a plain number that a change of the validators has outdated. */
export function committedHeight(
  engine: EngineApi,
  { label, rule, checkpoint }: ReportedRule,
): number | undefined {
  const start = checkpoint === undefined ? undefined : engine.epochs.find(checkpoint)
  try {
    return engine.committed(start === undefined ? rule : parseClientRule(label, start)).height
  } catch (error) {
    if (error instanceof RuleError) return undefined
    throw error
  }
}
