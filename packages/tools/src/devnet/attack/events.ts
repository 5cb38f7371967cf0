/** The steps of an attack, in order. `flexbft devnet --attack KIND --json` prints each as it is. */
import type { Hash, Height } from '@flexbft/core'
import type { replies } from '@flexbft/replies'

export interface ProcessFacts {
  readonly name: string
  readonly pid: number | undefined
  readonly apiUrl: string
}

/** A sale's receipt, and the seat's owner as that node then reads it under each rule. */
export interface SaleFacts extends replies.IncludedReply {
  readonly node: string
  readonly quorum3: unknown
  readonly quorum4: unknown
}

export type AttackEvent =
  | { readonly event: 'honest'; readonly height: Height }
  /** Each side of the partition, with its honest validator first. */
  | { readonly event: 'split'; readonly halves: readonly (readonly ProcessFacts[])[] }
  | { readonly event: 'forked'; readonly sales: readonly SaleFacts[] }
  | { readonly event: 'healed' }
  | { readonly event: 'reverted'; readonly node: string; readonly blocks: replies.RevertEvent['blocks'] }
  | {
      readonly event: 'recovered'
      readonly id: Hash
      readonly height: Height
      readonly hash: Hash
      readonly offences: readonly string[]
    }
  /** In place of `recovered`, for `amnesia`. The first three are paths. */
  | {
      readonly event: 'named'
      readonly proofs: readonly string[]
      readonly genesis: string
      readonly file: string
      readonly offences: readonly string[]
    }

/** The two sales, and the end of the partition. */
export type AttackStep = 'sell' | 'heal'

export interface AttackListener {
  onEvent(event: AttackEvent): void
  /** The step waits until this resolves. */
  before(step: AttackStep): Promise<void>
}
