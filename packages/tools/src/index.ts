/** What every start of `flexbft` loads. Each tool has a subpath of its own, which loads when its command runs. */
export * from './limits.js'
export { UsageError } from './usage-error.js'
export { whenAborted } from './when-aborted.js'
