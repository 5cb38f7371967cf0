import { type Checkpoint, type Client, type Commit, ViolationError } from '@flexbft/client'
import { type Problem, problemOf } from './problem.js'

/** The newest commit that this browser has verified under one rule. */
export class RuleFollower {
  commit: Commit | undefined
  problem: Problem | undefined
  private client: Client
  private refreshing: Promise<void> | undefined
  private readonly stopping = new AbortController()

  constructor(
    private readonly openClient: () => Client,
    private readonly onViolation: (violation: ViolationError) => void,
  ) {
    this.client = openClient()
  }

  /** The epoch that it has crossed into, unless that may have been left since. */
  get checkpoint(): Checkpoint | undefined {
    return this.commit && !this.problem ? this.client.checkpoint : undefined
  }

  /** Never rejects, and never has two requests open. */
  refresh(): Promise<void> {
    this.refreshing ??= this.ask().finally(() => {
      this.refreshing = undefined
    })
    return this.refreshing
  }

  stop(): void {
    this.stopping.abort()
  }

  private async ask(): Promise<void> {
    try {
      this.commit = await this.client.latest({ signal: this.stopping.signal })
      this.problem = undefined
    } catch (error) {
      if (!(error instanceof ViolationError)) {
        this.problem = problemOf(error)
        return
      }
      // A wallet would stop here. An explorer reports it, and follows the fork that the node is on now.
      this.onViolation(error)
      this.client = this.openClient()
      this.commit = error.second
    }
  }
}
