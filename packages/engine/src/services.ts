import type { EventEmitter } from 'node:events'
import type { Chain, ValidatorSet } from '@flexbft/core'
import type { EngineEvents } from './api.js'
import type { EngineLimits } from './limits.js'
import type { EngineOptions } from './ports.js'

/** All that the engine has to give its parts. Its `runtime` runs nothing once the engine has stopped. */
export interface Services extends EngineOptions {
  readonly chain: Chain
  readonly validators: ValidatorSet
  readonly limits: EngineLimits
  readonly events: EventEmitter<EngineEvents>
  /** Continues with `then` unless the engine has stopped. A rejection, or a throw in `then`, stops the engine. */
  follow<T>(work: Promise<T>, then: (value: T) => void): void
}

/** Each part names the services that it may touch. */
export type Uses<Name extends keyof Services> = Pick<Services, Name>
