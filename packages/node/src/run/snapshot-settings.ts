import { existsSync } from 'node:fs'
import { type ClientRule, formatRule, parseClientRule, type Rule } from '@flexbft/core'
import type { SnapshotSettings } from '@flexbft/engine'
import type { Home } from '../home/home.js'
import { readKeyFile } from '../home/key-file.js'
import { messageOf, OperatorError } from '../text/index.js'

const NO_MERKLE_STATE =
  "snapshots are not possible on this chain, because its genesis's stateCommitment is running-hash"

export function snapshotSettings(home: Home): SnapshotSettings {
  const { use, serve } = home.config.snapshot
  const obstacle = snapshotObstacle(home)
  if (use === 'at-first-start' && obstacle !== undefined) {
    throw new OperatorError(
      `snapshot.use is "at-first-start", but ${obstacle}; set it to "when-needed" to sync blocks`,
    )
  }

  const rule = ruleOf(home)
  if (obstacle === undefined) refuseOwnVote(home, rule)
  const isMerkle = home.chain.genesis.params.stateCommitment === 'merkle'
  return { rule, atFirstStart: use === 'at-first-start', serve: serve && isMerkle, obstacle }
}

/** Why this node takes no snapshots, if it takes none. */
export function snapshotObstacle({ config: { snapshot, storage }, chain }: Home): string | undefined {
  if (chain.genesis.params.stateCommitment !== 'merkle') return NO_MERKLE_STATE
  if (storage.archive) return 'an archive takes no snapshot, which would leave out old blocks'
  return snapshot.use === 'never' ? 'snapshot.use is "never"' : undefined
}

function ruleOf({ config, chain, paths }: Home): ClientRule {
  try {
    return parseClientRule(config.snapshot.rule, chain.firstEpoch)
  } catch (error) {
    throw new OperatorError(`${paths.config}: snapshot.rule: ${messageOf(error)}`)
  }
}

/** A validator that needs a snapshot is not voting, so a rule that needs its vote commits nothing recent. */
function refuseOwnVote({ chain, paths }: Home, rule: Rule): void {
  // If even the quorum needs this validator, the chain waits for it and cannot leave it behind.
  if (rule.kind === 'sync' || rule.power === chain.quorum || !existsSync(paths.validatorKey)) return

  const { publicKey } = readKeyFile(paths.validatorKey, 'validator')
  const own = chain.genesis.validators.find((validator) => validator.publicKey === publicKey)
  const othersPower = chain.totalPower - (own?.power ?? 0)
  if (rule.power <= othersPower) return

  const strongest = formatRule({ ...rule, power: Math.max(othersPower, chain.quorum) })
  throw new OperatorError(
    `${paths.config}: snapshot.rule: ${formatRule(rule)} needs this validator's own vote, which it cannot give while it waits for a snapshot; the others have ${othersPower} of ${chain.totalPower} votes, so use ${strongest} at most`,
  )
}
