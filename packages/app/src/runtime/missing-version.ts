import { AppError, type Execution } from './execution.js'

/**
 * Stands in for a version of the app until `find` gives it. Meanwhile it judges no block, so the node waits at the
 * boundary, and `missing` says what for.
 */
export function untilInstalled(
  find: () => Execution | undefined,
  missing: string,
  inEpoch: Execution['inEpoch'],
): Execution {
  let found: Execution | undefined
  const installed = (): Execution | undefined => {
    found ??= find()
    return found
  }
  const needed = (): Execution => {
    const execution = installed()
    if (execution === undefined) throw new AppError(missing)
    return execution
  }
  return {
    get missing() {
      return installed() === undefined ? missing : undefined
    },
    inEpoch,
    genesisWrites: () => needed().genesisWrites(),
    check: (payload) => (installed() === undefined ? missing : needed().check(payload)),
    checkAhead: (payloads) => installed()?.checkAhead(payloads),
    checkOnWorkers: (payloads) => installed()?.checkOnWorkers(payloads),
    build: (...args) => needed().build(...args),
    trial: (...args) => needed().trial(...args),
    validate: (...args) => installed()?.validate(...args) ?? { valid: false, reason: missing, overran: true },
    query: (...args) => needed().query(...args),
  }
}
