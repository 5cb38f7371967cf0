/** A misspelt option must not pass in silence. It is no error, because earlier releases ran programs that have one. */
import { BoundedMap } from '@flexbft/core'

const WARNINGS_KEPT_MAX = 1024
const given = new BoundedMap<string, true>(WARNINGS_KEPT_MAX)

/** Warns once of each name that `call` is given and does not know. */
export function warnOfUnknown<T extends object>(
  call: string,
  options: T,
  known: readonly (keyof T & string)[],
): void {
  const takes = `it takes { ${known.join(', ')} }`
  if (typeof options !== 'object') {
    warnOnce(`${call} ignores options that are a ${typeof options}; ${takes}`)
    return
  }
  for (const [name, value] of Object.entries(options ?? {})) {
    if (value === undefined || known.some((one) => one === name)) continue
    warnOnce(`${call} ignores the unknown option ${JSON.stringify(name)}; ${takes}`)
  }
}

function warnOnce(message: string): void {
  if (given.has(message)) return
  given.set(message, true)
  console.warn(`flexbft/client: ${message}`)
}
