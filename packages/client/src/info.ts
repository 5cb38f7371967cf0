import { type Hash, type Height, ProofError, replies } from '@flexbft/core'
import type { z } from 'zod'
import type { Shared } from './reader.js'
import type { CallOptions, Unverified } from './results.js'
import type { Ask } from './wire/link.js'

/** What nodes say of themselves and of the chain. Only its shape is checked, and no call is retried. */
export class Info {
  constructor(private readonly shared: Shared) {}

  /** A node of another chain counts as one that failed. */
  status(options: CallOptions = {}): Promise<Unverified<replies.StatusReply>> {
    return this.ask({ path: '/v1/status' }, replies.statusReply, options, ({ genesisHash }) => {
      const own = this.shared.verifier.chain.genesisHash
      if (genesisHash !== own)
        throw new ProofError(`its genesis is ${genesisHash}, and this client's is ${own}`)
    })
  }

  block(heightOrHash: Height | Hash, options: CallOptions = {}): Promise<Unverified<replies.BlockReply>> {
    return this.ask({ path: `/v1/blocks/${encodeURIComponent(heightOrHash)}` }, replies.blockReply, options)
  }

  /** The blocks of every fork at `limit` heights, from `to` downwards. */
  blocks(
    options: CallOptions & { to?: Height; limit?: number } = {},
  ): Promise<Unverified<replies.BlocksReply>> {
    const { to, limit } = options
    return this.ask({ path: '/v1/blocks', query: { to, limit } }, replies.blocksReply, options)
  }

  heights(rules: readonly string[], options: CallOptions = {}): Promise<Unverified<replies.HeightsReply>> {
    return this.ask({ path: '/v1/heights', query: { rule: rules } }, replies.heightsReply, options)
  }

  validators(options: CallOptions = {}): Promise<Unverified<replies.ValidatorsReply>> {
    return this.ask({ path: '/v1/validators' }, replies.validatorsReply, options)
  }

  views(options: CallOptions = {}): Promise<Unverified<replies.ViewsReply>> {
    return this.ask({ path: '/v1/views' }, replies.viewsReply, options)
  }

  network(options: CallOptions = {}): Promise<Unverified<replies.NetworkReply>> {
    return this.ask({ path: '/v1/network' }, replies.networkReply, options)
  }

  private ask<T>(
    ask: Ask,
    schema: z.ZodType<T>,
    options: CallOptions,
    check?: (claim: T) => void,
  ): Promise<Unverified<T>> {
    return this.shared.nodes.run(undefined, options, async (link, scope) => {
      const claim = await link.json(scope, ask, schema)
      check?.(claim)
      return { verified: false, node: link.url, claim }
    })
  }
}
