import { type ClientRule, describeObstacle, formatRule } from '@flexbft/core'
import type { EngineApi } from '@flexbft/engine'

/** With the power that it asks in the epoch that it has reached. */
export function ruleName(engine: EngineApi, rule: ClientRule): string {
  return formatRule(engine.position(rule).rule)
}

/** To follow a sentence about a rule that lags: the boundary that it waits at, and for whom. Otherwise empty. */
export function boundaryNote(engine: EngineApi, rule: ClientRule): string {
  const { epoch, obstacle } = engine.position(rule)
  return obstacle === undefined ? '' : `; ${describeObstacle(epoch, obstacle)}`
}
