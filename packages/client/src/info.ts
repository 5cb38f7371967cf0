import { type Hash, type Height, ProofError } from '@flexbft/core'
import { replies } from '@flexbft/replies'
import type { z } from 'zod'
import type { ClientContext } from './context.js'
import { Follower } from './follower.js'
import { CALL_OPTIONS, namedRule, RULE_OPTIONS } from './options.js'
import type { CallOptions, RuleOptions, Unverified } from './results.js'
import { warnOfUnknown } from './unknown-options.js'
import type { ApiRequest } from './wire/http.js'

/** What nodes say of themselves and of the chain. Only its shape is checked, and no call is retried. */
export class Info {
  constructor(private readonly context: ClientContext) {}

  /** A node of another chain counts as one that failed. `committedHeight` is under `rule`, or else `quorum:qr`. */
  async status(options: RuleOptions = {}): Promise<Unverified<replies.StatusReply>> {
    warnOfUnknown('info.status', options, RULE_OPTIONS)
    return this.get(
      this.underRule('/v1/status', options),
      replies.statusReply,
      options,
      ({ genesisHash }) => {
        const own = this.context.verifier.chain.genesisHash
        if (genesisHash !== own)
          throw new ProofError(`its genesis is ${genesisHash}, and this client's is ${own}`)
      },
    )
  }

  /** Any certified block; with `rule`, only one that the node says is committed under it. */
  async block(
    heightOrHash: Height | Hash,
    options: RuleOptions = {},
  ): Promise<Unverified<replies.BlockReply>> {
    warnOfUnknown('info.block', options, RULE_OPTIONS)
    const request = this.underRule(`/v1/blocks/${encodeURIComponent(heightOrHash)}`, options)
    return this.get(request, replies.blockReply, options)
  }

  /** The blocks of every fork at `limit` heights, from `to` downwards. */
  blocks(
    options: CallOptions & { to?: Height; limit?: number } = {},
  ): Promise<Unverified<replies.BlocksReply>> {
    warnOfUnknown('info.blocks', options, ['to', 'limit', ...CALL_OPTIONS])
    const { to, limit } = options
    return this.get({ path: '/v1/blocks', query: { to, limit } }, replies.blocksReply, options)
  }

  heights(rules: readonly string[], options: CallOptions = {}): Promise<Unverified<replies.HeightsReply>> {
    warnOfUnknown('info.heights', options, CALL_OPTIONS)
    return this.get({ path: '/v1/heights', query: { rule: rules } }, replies.heightsReply, options)
  }

  validators(options: CallOptions = {}): Promise<Unverified<replies.ValidatorsReply>> {
    warnOfUnknown('info.validators', options, CALL_OPTIONS)
    return this.get({ path: '/v1/validators' }, replies.validatorsReply, options)
  }

  /** One page, from the epoch with the number `from`. */
  epochs(
    options: CallOptions & { from?: number; limit?: number } = {},
  ): Promise<Unverified<replies.EpochsReply>> {
    warnOfUnknown('info.epochs', options, ['from', 'limit', ...CALL_OPTIONS])
    return this.get(
      { path: '/v1/epochs', query: { from: options.from, limit: options.limit } },
      replies.epochsReply,
      options,
    )
  }

  views(options: CallOptions = {}): Promise<Unverified<replies.ViewsReply>> {
    warnOfUnknown('info.views', options, CALL_OPTIONS)
    return this.get({ path: '/v1/views' }, replies.viewsReply, options)
  }

  network(options: CallOptions = {}): Promise<Unverified<replies.NetworkReply>> {
    warnOfUnknown('info.network', options, CALL_OPTIONS)
    return this.get({ path: '/v1/network' }, replies.networkReply, options)
  }

  private underRule(path: string, options: RuleOptions): ApiRequest {
    const rule = namedRule(options, this.context.verifier.chain)
    return { path, query: rule === undefined ? {} : new Follower(this.context, rule).query }
  }

  private get<T>(
    request: ApiRequest,
    schema: z.ZodType<T>,
    options: CallOptions,
    check?: (claim: T) => void,
  ): Promise<Unverified<T>> {
    return this.context.nodes.run(undefined, options, async (endpoint, scope) => {
      const claim = await endpoint.json(scope, request, schema)
      check?.(claim)
      return { verified: false, node: endpoint.url, claim }
    })
  }
}
