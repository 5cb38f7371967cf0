import type { EventEmitter } from 'node:events'
import type { Chain, Epoch, Signer, ValidatorSet } from '@flexbft/core'
import type { Store } from '@flexbft/storage'
import type { EngineEvents } from './api.js'
import type { EpochBlocks } from './epochs/epoch-blocks.js'
import type { EngineLimits } from './limits.js'
import type { EngineOptions } from './ports.js'

/** What is the same in every epoch. Its `runtime` runs nothing once the engine has stopped. */
export interface NodeServices extends Omit<EngineOptions, 'store'> {
  readonly chain: Chain
  /** Its head is the chain's, and it holds no tail blocks. */
  readonly wholeStore: Store
  readonly limits: EngineLimits
  readonly events: EventEmitter<EngineEvents>
  /** Continues with `then` unless the engine has stopped. A rejection, or a throw in `then`, stops the engine. */
  follow<T>(work: Promise<T>, then: (value: T) => void): void
}

/** All that the engine has to give its parts. The verifier, execution, store and transport are those of `epoch`. */
export interface Services extends NodeServices {
  readonly epoch: Epoch
  readonly validators: ValidatorSet
  /** Undefined for an observer. */
  readonly signer: Signer | undefined
  readonly blocks: EpochBlocks
  readonly store: Pick<
    Store,
    'blocks' | 'state' | 'epochs' | 'record' | 'getMeta' | 'setMeta' | 'write' | 'settle'
  >
}

/** Each part names the services that it may touch. */
export type Uses<Name extends keyof Services> = Pick<Services, Name>
