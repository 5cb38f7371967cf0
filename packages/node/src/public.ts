/** `flexbft/node`: run a node inside your own program. */
export type { NodeOptions, RunningNode } from './run/node-options.js'
export { startNode } from './run/start-node.js'
