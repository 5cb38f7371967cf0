import type { EventEmitter } from 'node:events'
import type { Chain } from '@flexbft/core'
import type { EngineEvents } from './api.js'
import type { EngineLimits } from './limits.js'
import type { EngineOptions } from './ports.js'

/** What every part of the engine is given. Its `runtime` runs nothing once the engine has stopped. */
export interface Shared extends EngineOptions {
  readonly chain: Chain
  readonly limits: EngineLimits
  readonly events: EventEmitter<EngineEvents>
  /** Continues with `then` unless the engine has stopped. A rejection, or a throw in `then`, stops the engine. */
  follow<T>(work: Promise<T>, then: (value: T) => void): void
}
