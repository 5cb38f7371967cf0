import type { BlockRef, Chain, HeldBlock } from '@flexbft/core'
import type { EngineApi } from '@flexbft/engine'
import { Counter, type Registry } from 'prom-client'

/** A certificate forms at `qr`, and the other votes come after it. They get this long. */
export const VOTE_GRACE_MS = 2000
/** Blocks past this many within the grace go uncounted. */
export const PENDING_BLOCKS_MAX = 8192

export class MissedVotes {
  private readonly missed: Counter<'validator'>
  private readonly counted: Counter
  private pending: (BlockRef & { readonly dueAtMs: number })[] = []

  constructor(registry: Registry, chain: Chain) {
    this.missed = new Counter({
      name: 'flexbft_missed_votes_total',
      help: "Blocks that lacked a validator's vote 2 s after their certificate.",
      labelNames: ['validator'],
      registers: [registry],
    })
    this.counted = new Counter({
      name: 'flexbft_vote_rounds_total',
      help: 'Blocks over which missed votes were counted.',
      registers: [registry],
    })
    for (const { name } of chain.genesis.validators) this.missed.inc({ validator: name }, 0)
  }

  /** Returns what stops the following. */
  follow(engine: EngineApi): () => void {
    const onCertified = ({ height, hash }: HeldBlock): void => {
      // A node that catches up was not there to hear the votes.
      if (this.pending.length >= PENDING_BLOCKS_MAX || engine.status().syncing) return
      this.pending.push({ height, hash, dueAtMs: performance.now() + VOTE_GRACE_MS })
    }

    engine.events.on('certified', onCertified)
    return () => {
      engine.events.off('certified', onCertified)
      this.pending = []
    }
  }

  /** Counts the blocks whose grace is over. */
  count({ blocks, epochs }: EngineApi, nowMs: number): void {
    const firstOpen = this.pending.findIndex(({ dueAtMs }) => dueAtMs > nowMs)
    for (const block of this.pending.splice(0, firstOpen < 0 ? this.pending.length : firstOpen)) {
      if (blocks.hashAt(blocks.head, block.height) !== block.hash) continue

      const voters = new Set(blocks.votes(block).map(({ signer }) => signer))
      if (voters.size === 0) continue
      this.counted.inc()
      const members = epochs.at(blocks.get(block)?.header.epoch ?? 0)?.validators.members ?? []
      for (const [index, { name }] of members.entries())
        this.missed.inc({ validator: name }, Number(!voters.has(index)))
    }
  }
}
