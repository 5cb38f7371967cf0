/** `flexbft/client`: what outside programs may rely on. */
export { ProofError, RuleError } from '@flexbft/core'
export type { Checkpoint } from './checkpoint.js'
export { type Accusation, type Proved, verifyReply } from './checks/saved.js'
export { Client } from './client.js'
export { ClientError, type NodeFailure, ViolationError } from './errors.js'
export { type ClientOptions, fetchGenesis } from './options.js'
export type {
  CallOptions,
  Commit,
  CommittedBlock,
  EmittedEvent,
  EventFilter,
  Receipt,
  RuleOptions,
  StoredValue,
  Unverified,
} from './results.js'
export type { RuleChange } from './rule-change.js'
export type { RuleMet, Strength, StrengthOptions } from './strength.js'
export type { SubscribeOptions } from './subscription.js'
export type { SendOptions, SubmitOptions } from './transactions.js'
