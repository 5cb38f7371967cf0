import { type ForkWitness, type Height, ProofError, provesAncestry } from '@flexbft/core'
import { replies } from '@flexbft/replies'
import type { Commit } from './results.js'
import type { Endpoint } from './wire/endpoint.js'
import type { NodePool } from './wire/node-pool.js'
import type { Scope } from './wire/scope.js'

/** Proves which block is the ancestor of `tip` at a lower height, through any node that can. Throws `ClientError`. */
export function proveAncestorOf(
  nodes: NodePool,
  parent: Scope,
  tip: Commit,
  height: Height,
  first?: Endpoint,
): Promise<ForkWitness> {
  const { header } = tip.proof
  const request = { path: `/v1/blocks/${tip.height}/ancestors/${height}`, query: { hash: tip.hash } }

  return nodes.run(parent, { first, timeoutMs: Number.POSITIVE_INFINITY }, async (endpoint, scope) => {
    const { hash, path } = await endpoint.json(scope, request, replies.ancestorReply)
    if (!provesAncestry({ height, hash }, header, path)) {
      throw new ProofError(`the path from height ${height} does not lead to block ${tip.height}`)
    }
    return { header, ancestorHash: hash, path }
  })
}
