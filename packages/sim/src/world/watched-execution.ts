import type { ExecutedBlock, Execution } from '@flexbft/app'
import type { Header, Height } from '@flexbft/core'

export interface ExecutionListener {
  onBuilt(height: Height, block: ExecutedBlock): void
  /** The block was found valid. */
  onValidated(header: Header, body: Uint8Array): void
}

/** Does what `inner` does, and tells of each block that it executes. */
export function watchedExecution(inner: Execution, listener: ExecutionListener): Execution {
  return {
    get missing() {
      return inner.missing
    },
    inEpoch: (...args) => watchedExecution(inner.inEpoch(...args), listener),
    genesisWrites: () => inner.genesisWrites(),
    check: (...args) => inner.check(...args),
    checkAhead: (...args) => inner.checkAhead(...args),
    checkOnWorkers: (...args) => inner.checkOnWorkers(...args),
    trial: (...args) => inner.trial(...args),
    query: (...args) => inner.query(...args),
    build: (parent, info, candidates) => {
      const built = inner.build(parent, info, candidates)
      listener.onBuilt(info.height, built.block)
      return built
    },
    validate: (parent, header, body, ...rest) => {
      const validation = inner.validate(parent, header, body, ...rest)
      if (validation.valid) listener.onValidated(header, body)
      return validation
    },
  }
}
