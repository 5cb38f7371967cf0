/** The facts that a diagnosis rests on. */
import type { Obstacle } from '@flexbft/core'
import type { AppTrouble } from '@flexbft/engine'
import type { replies } from '@flexbft/replies'

/** An idle leader proposes at least once in each timeout, so silence for this many means something. */
export const WATCH_TIMEOUTS = 1.5

export interface ObservedValidator
  extends Pick<replies.ValidatorsReply['validators'][number], 'name' | 'power' | 'connected' | 'lastVote'> {
  /** No new vote came from it during the watch. */
  readonly isSilent: boolean
}

export interface Observation {
  readonly status: Omit<replies.StatusReply, 'committedHeight' | 'problems'>
  readonly validators: readonly ObservedValidator[]
  readonly network: Pick<replies.NetworkReply, 'peers' | 'refused'>
  /** Whether the head moved during the watch. */
  readonly hasAdvanced: boolean
  /** Absent when the doctor watches, from outside, a node that is too old to diagnose itself. */
  readonly internal?: InternalFacts
}

export interface InternalFacts {
  readonly genesisTimeMs: number
  readonly hasAdvancedSinceStart: boolean
  /** Whether the head has stood still for as long as a watch takes. */
  readonly isWatchOver: boolean
  /** `/ready` fails after this long without a new block. */
  readonly stalledAfterMs: number
  readonly forkedAway: boolean
  readonly appTrouble: AppTrouble | undefined
  /** How far this node's clock is ahead of the chain's; 0 within `consensus.clock_skew`. Undefined until blocks tell. */
  readonly clockOffsetMs: number | undefined
  /** The leader whose newest block was dated far earlier than it arrived. */
  readonly lateLeader: { readonly index: number; readonly lateMs: number } | undefined
  /** The validators against whom the node holds evidence. */
  readonly accused: readonly number[]
  /** The validators whose newest final vote is for a block that the chain has left. */
  readonly lockedElsewhere: readonly { readonly index: number; readonly height: number }[]
  /** A rule that cannot cross from this epoch, for want of something from these validators. */
  readonly boundary?:
    | {
        readonly rule: string
        readonly epoch: number
        readonly nextId: string
        readonly lacks: Obstacle['lacks']
        readonly names: readonly string[]
      }
    | undefined
  /** Says which version of the app the current epoch needs, and where to put it. */
  readonly missingApp?: string | undefined
  /** The causes of the view changes of the last minute. */
  readonly viewChanges: readonly string[]
}

export function namesOf({ validators }: Observation, indices: readonly number[]): string {
  return indices.map((index) => validators[index]?.name).join(', ')
}
