import { Chain, type Genesis, type Hash, ProofError, parseGenesis, RuleError } from '@flexbft/core'
import { replies } from '@flexbft/replies'
import { type Checkpoint, startOf } from './checkpoint.js'
import { verifierOf } from './checks/verifier.js'
import type { ClientContext } from './context.js'
import type { CallOptions, RuleOptions } from './results.js'
import { warnOfUnknown } from './unknown-options.js'
import { Endpoint } from './wire/endpoint.js'
import { NodePool } from './wire/node-pool.js'

export const STALE_AFTER_MS = 10_000

export const CALL_OPTIONS = ['signal', 'timeoutMs'] as const
export const RULE_OPTIONS = ['rule', ...CALL_OPTIONS] as const
const NODE_OPTIONS = ['timeoutMs', 'requestTimeoutMs', 'replyBytesMax', 'fetch'] as const

export interface NodeOptions {
  /** For a whole call, unless the call names its own. Default 30 s. */
  readonly timeoutMs?: number | undefined
  /** For one request to one node. Default 10 s. */
  readonly requestTimeoutMs?: number | undefined
  /** For one reply or event. Default 32 MiB. */
  readonly replyBytesMax?: number | undefined
  /** In place of the global one: to add credentials for a proxy, say. */
  readonly fetch?: typeof fetch | undefined
}

export interface ClientOptions extends NodeOptions {
  /** The chain's genesis file, parsed or as text. It is all that the client trusts. */
  readonly genesis: unknown
  /** The URLs of one or more nodes. */
  readonly nodes: string | readonly string[]
  /** Default `quorum:qr`. */
  readonly rule?: string | undefined
  /** The epoch to start from, in place of the genesis's: a saved `client.checkpoint`, or an id from a source that you trust. */
  readonly checkpoint?: Checkpoint | string | undefined
  /** Refuse to go on from an epoch that was last known to be current longer ago than this. By default there is no limit. */
  readonly trustPeriodMs?: number | undefined
  /** When a node's newest commit is older than this, beyond a `sync` rule's own 2Δ, the others are asked. Default 10 s. */
  readonly staleAfterMs?: number | undefined
  /**
   * Accept a commit that cannot be linked to the client's newest because nodes have pruned the blocks between. It
   * is still proved under the rule, but a violation across the gap goes unnoticed. Default false.
   */
  readonly allowGaps?: boolean | undefined
}

export function contextOf(options: ClientOptions): ClientContext {
  warnOfUnknown('new Client', options, [
    'genesis',
    'nodes',
    'rule',
    'checkpoint',
    'trustPeriodMs',
    'staleAfterMs',
    'allowGaps',
    ...NODE_OPTIONS,
  ])
  const verifier = verifierOf(options.genesis)
  const { trustPeriodMs } = options
  return {
    verifier,
    start: startOf(verifier.chain, options.checkpoint),
    trustPeriodMs: trustPeriodMs === undefined ? undefined : positive('trustPeriodMs', trustPeriodMs),
    nodes: poolOf(options.nodes, options),
    allowGaps: options.allowGaps ?? false,
    staleAfterMs: positive('staleAfterMs', options.staleAfterMs ?? STALE_AFTER_MS),
  }
}

/** The rule that a call names, if it names one. Throws `RuleError`. */
export function namedRule(options: RuleOptions, chain: Chain): string | undefined {
  const rule = options?.rule ?? undefined
  if (rule === undefined) return undefined
  if (typeof rule === 'string') return rule
  throw new RuleError(`a rule is a string, such as "quorum:${chain.quorum}"`)
}

/** Without a `genesisHash` from a source that you trust, this is the node's word, and so is all that follows from it. */
export function fetchGenesis(
  nodes: string | readonly string[],
  options: NodeOptions & CallOptions & { readonly genesisHash?: Hash | undefined } = {},
): Promise<Genesis> {
  warnOfUnknown('fetchGenesis', options, ['genesisHash', 'signal', ...NODE_OPTIONS])
  return poolOf(nodes, options).run(undefined, options, async (endpoint, scope) => {
    const chain = chainOf(await endpoint.json(scope, { path: '/v1/genesis' }, replies.genesisReply))
    if (options.genesisHash !== undefined && chain.genesisHash !== options.genesisHash.toLowerCase()) {
      throw new ProofError(`its genesis is ${chain.genesisHash}, not ${options.genesisHash}`)
    }
    return chain.genesis
  })
}

function chainOf(genesis: unknown): Chain {
  try {
    return new Chain(parseGenesis(genesis))
  } catch (error) {
    throw new ProofError(error instanceof Error ? error.message : String(error))
  }
}

function poolOf(urls: string | readonly string[], options: NodeOptions): NodePool {
  const endpointOptions = {
    requestTimeoutMs: positive('requestTimeoutMs', options.requestTimeoutMs ?? 10_000),
    replyBytesMax: positive('replyBytesMax', options.replyBytesMax ?? 32 * 1024 * 1024),
    fetch: options.fetch ?? fetch,
  }
  const endpoints = [urls ?? []].flat().map((url) => new Endpoint(url, endpointOptions))
  if (endpoints.length === 0) throw new TypeError('nodes: expected the URL of at least one node')
  return new NodePool(endpoints, positive('timeoutMs', options.timeoutMs ?? 30_000))
}

function positive(name: string, value: number): number {
  if (typeof value === 'number' && value > 0) return value
  throw new TypeError(`${name}: expected a number above 0`)
}
