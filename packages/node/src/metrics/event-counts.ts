import { BLAME_CAUSES, type HeldBlock } from '@flexbft/core'
import type { EngineApi, ViewChange } from '@flexbft/engine'
import { Counter, type Registry } from 'prom-client'

/** Blocks, transactions, view changes and forks. */
export class EventCounts {
  private readonly blocks: Counter
  private readonly txs: Counter
  private readonly abandoned: Counter
  private readonly viewChanges: Counter<'cause'>

  constructor(registry: Registry) {
    const counter = <Label extends string>(
      name: string,
      help: string,
      ...labelNames: Label[]
    ): Counter<Label> =>
      new Counter({ name: `flexbft_${name}_total`, help, labelNames, registers: [registry] })

    this.blocks = counter('blocks', 'Blocks that joined the chain, by consensus or by catching up.')
    this.txs = counter('transactions', 'Transactions in those blocks.')
    this.abandoned = counter('abandoned_blocks', 'Certified blocks left for another fork.')
    this.viewChanges = counter('view_changes', 'Views entered, by cause.', 'cause')
    // A series that first appears at 1 would show no increase.
    for (const cause of [...BLAME_CAUSES, 'jump']) this.viewChanges.inc({ cause }, 0)
  }

  /** Returns what stops the following. */
  follow({ events }: EngineApi): () => void {
    events.on('certified', this.onCertified).on('reorg', this.onReorg).on('view', this.onView)
    return () => events.off('certified', this.onCertified).off('reorg', this.onReorg).off('view', this.onView)
  }

  private readonly onCertified = ({ header }: HeldBlock): void => {
    this.blocks.inc()
    this.txs.inc(header.txCount)
  }

  private readonly onReorg = (blocks: readonly HeldBlock[]): void => this.abandoned.inc(blocks.length)

  private readonly onView = ({ cause }: ViewChange): void => this.viewChanges.inc({ cause })
}
