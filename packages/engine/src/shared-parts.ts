import { AppError } from '@flexbft/app'
import type { BlockId, Broadcast, ClientRule, ValidatorIndex } from '@flexbft/core'
import { States } from './blocks/states.js'
import { FinalInterest } from './commits/final-interest.js'
import { RuleWatches } from './commits/rule-watches.js'
import { EvidencePool } from './evidence/evidence-pool.js'
import { ForkArchive } from './evidence/fork-archive.js'
import { TxFlow } from './mempool/tx-flow.js'
import type { Services } from './services.js'
import { StatusReporter } from './status-reporter.js'

/** What the shared parts ask of the current epoch. */
export interface SharedListener {
  leader(): ValidatorIndex
  committed(rule: ClientRule): BlockId
  deliver(message: Broadcast): void
  /** There is something to propose. */
  onWork(): void
  onFinalVotesWanted(): void
  onStateAvailable(): void
}

/** The parts of the engine that carry on from one epoch to the next. */
export class SharedParts {
  readonly reporter: StatusReporter
  readonly watches: RuleWatches
  readonly finalInterest: FinalInterest
  readonly evidence: EvidencePool
  readonly archive: ForkArchive
  readonly flow: TxFlow
  readonly states: States

  constructor(services: Services, listener: SharedListener) {
    this.reporter = new StatusReporter(services)
    this.watches = new RuleWatches(services, listener.deliver)
    this.finalInterest = new FinalInterest(services, listener.committed, listener.onFinalVotesWanted)
    this.evidence = new EvidencePool(services)
    this.archive = new ForkArchive(services)
    this.flow = new TxFlow(services, listener.leader, listener.onWork, (height, error) =>
      this.reporter.onAppError(height, error),
    )
    this.states = new States(services, listener.onStateAvailable, (height, reason) =>
      this.reporter.onAppError(height, new AppError(reason)),
    )
  }

  onEpoch(): void {
    this.reporter.onEpoch()
    this.watches.onEpoch()
    this.flow.onEpoch()
  }
}
