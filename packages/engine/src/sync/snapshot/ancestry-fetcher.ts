/**
 * A validator signs only for descendants of what it signed last. When that lies below a snapshot, the store
 * cannot tell what descends from it until a peer has proved it to be an ancestor. The signer's guard can put
 * such a block in the record at any time, so this watches for as long as an engine runs.
 */

import type { BlockId, BlockRef, HeldBlock, PeerId } from '@flexbft/core'
import { required } from '@flexbft/core'
import type { Store } from '@flexbft/storage'
import { sleep } from '../../sleep.js'
import type { SnapshotPorts } from './asker.js'
import { requestOf } from './asker.js'

const CHECK_MS = 250
const REST_MS_MAX = 30_000
const PEERS_ASKED_MAX = 8
const WARNING_INTERVAL_MS = 60_000

/** When a peer is next asked. */
interface Turn {
  readonly atMs: number
  readonly restMs: number
}

export class AncestryFetcher {
  private readonly turns = new Map<PeerId, Turn>()
  private warnedAtMs = Number.NEGATIVE_INFINITY

  constructor(
    private readonly ports: SnapshotPorts,
    private readonly store: Store,
    private readonly signal: AbortSignal,
  ) {}

  /** Ends only by rejecting: on an abort, or when the store fails. */
  async run(): Promise<never> {
    for (;;) {
      await sleep(this.ports.runtime, CHECK_MS, this.signal)
      if (this.unlinked().length === 0) {
        this.turns.clear()
        continue
      }
      await Promise.all(this.duePeers().map((peer) => this.ask(peer)))
      this.signal.throwIfAborted()
      this.warn()
    }
  }

  /** A vote or a proposal binds only within its view; a final vote binds for ever. */
  private unlinked(): BlockId[] {
    const { record, blocks } = this.store
    if (record === undefined) return []

    const ofView = [record.lastVote?.block, record.lastProposal].filter(
      (block) => block && block.view >= record.view,
    )
    return [record.lastFinalVote?.block, ...ofView]
      .flatMap((block) => block ?? [])
      .filter(({ height }) => height < blocks.baseHeight && blocks.hashAt(blocks.head, height) === undefined)
  }

  /** Each peer has its own back-off, so one that has just connected is asked at once. */
  private duePeers(): PeerId[] {
    const connected = this.ports.transport.peers().map(({ id }) => id)
    for (const id of this.turns.keys()) if (!connected.includes(id)) this.turns.delete(id)

    const dueAtMs = (id: PeerId): number => this.turns.get(id)?.atMs ?? 0
    return connected
      .filter((id) => dueAtMs(id) <= this.ports.runtime.monotonicMs())
      .sort((a, b) => dueAtMs(a) - dueAtMs(b))
      .slice(0, PEERS_ASKED_MAX)
  }

  private async ask(peer: PeerId): Promise<void> {
    const { blocks } = this.store
    for (const { height, hash } of this.unlinked()) {
      if (blocks.hashAt(blocks.head, height) !== undefined) continue

      // Peers may have pruned this node's base, and may not have its head yet.
      const tip = required(
        blocks.canonical(Math.max(blocks.baseHeight, blocks.head.height - 1)),
        'a recent block',
      )
      await this.link(peer, { height, hash }, tip)
    }

    const restMs = Math.min(2 * (this.turns.get(peer)?.restMs ?? CHECK_MS), REST_MS_MAX)
    this.turns.set(peer, { atMs: this.ports.runtime.monotonicMs() + restMs, restMs })
  }

  private async link(peer: PeerId, block: BlockRef, tip: HeldBlock): Promise<void> {
    const { transport, log } = this.ports
    const { blocks, snapshots } = this.store
    const request = {
      type: 'snapshot-ancestry',
      block: { ...block, peaks: [] },
      tip: { height: tip.height, hash: tip.hash },
    } as const
    const path = (await requestOf(transport, peer, request, this.signal))?.path
    this.signal.throwIfAborted()

    const isLinked = (): boolean => blocks.hashAt(blocks.head, block.height) !== undefined
    if (!path || isLinked()) return
    if (!snapshots.pin(block, tip.header, path)) transport.penalize(peer, 'served a wrong ancestry path')
    else if (isLinked()) log.info(block, 'linked the chain to a block that this validator signed for')
  }

  private warn(): void {
    const [block] = this.unlinked()
    if (block === undefined || this.ports.runtime.monotonicMs() - this.warnedAtMs < WARNING_INTERVAL_MS)
      return
    this.warnedAtMs = this.ports.runtime.monotonicMs()

    const isFinal = block.hash === this.store.record?.lastFinalVote?.block.hash
    const effect = isFinal ? 'signs no final votes' : 'sits out this view'
    this.ports.log.warn(
      { height: block.height, hash: block.hash, peers: this.ports.transport.peers().length },
      `no peer shows that the chain descends from a block that this validator signed for, so it ${effect} until one does; add an archive node, with snapshot.serve on, to p2p.peers`,
    )
  }
}
