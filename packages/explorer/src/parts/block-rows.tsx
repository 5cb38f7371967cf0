/** Blocks from left to right: the chain in the upper row, and what it has abandoned in the lower. */
import type { Height, Rule, replies } from '@flexbft/client'
import type { VNode } from 'preact'
import { useEffect, useState } from 'preact/hooks'
import { formatCount, shortHash } from '../format.js'
import type { Column } from '../model/columns.js'
import type { PageContext } from '../model/page-context.js'
import { hrefs } from '../route.js'
import { blockStatusOf } from './block-table.js'
import { Votes } from './votes.js'

/** Room for five markers and the newest block. */
const SLOTS_MIN = 6
const SLOTS_MAX = 12
const SLOT_PIXELS = 100
/** A longer height is cut to its last digits, which are the ones that differ. */
const HEIGHT_DIGITS_MAX = 4

interface Props {
  readonly context: Pick<PageContext, 'session' | 'lastPoll'>
  /** The blocks of the chain up to this height take the colour of this kind of rule. */
  readonly covered?: { readonly height: Height; readonly kind: Rule['kind'] }
}

export function BlockRows({ columns, ...props }: Props & { columns: readonly Column[] }): VNode {
  const cells = columns.map((column) => {
    const isAbandoned = (block: replies.BlockSummary): boolean =>
      blockStatusOf(props.context, block) === 'fork'
    return {
      ...column,
      kept: column.blocks.find((block) => !isAbandoned(block)),
      abandoned: column.blocks.find(isAbandoned),
    }
  })
  const linkOf = (block: replies.BlockSummary, at: number, row: 'kept' | 'abandoned'): string => {
    const before = cells[at - 1]
    if (before?.[row]?.hash === block.parentHash) return 'follows'
    return row === 'abandoned' && before?.kept?.hash === block.parentHash ? 'branches' : ''
  }

  return (
    <ol class={cells.some(({ abandoned }) => abandoned) ? 'blocks forked' : 'blocks'}>
      {cells.map(({ height, skipped, blocks, kept, abandoned }, at) => (
        <li key={height} class={skipped > 0 ? 'after-gap' : undefined}>
          {kept && <Block {...props} block={kept} link={linkOf(kept, at, 'kept')} />}
          {abandoned && <Block {...props} block={abandoned} link={linkOf(abandoned, at, 'abandoned')} />}
          {blocks.length === 0 && <span class="block faint">pruned</span>}
        </li>
      ))}
    </ol>
  )
}

/** Not a tab stop: the table of blocks has the same links. */
function Block({
  context,
  covered,
  block,
  link,
}: Props & { block: replies.BlockSummary; link: string }): VNode {
  const { height, hash, txCount } = block
  const blockStatus = blockStatusOf(context, block)
  const isCovered = covered !== undefined && block.canonical && height <= covered.height
  const digits = `${height}`
  return (
    <a
      class={`block ${blockStatus} ${link} ${isCovered ? `covered ${covered.kind}` : ''}`}
      href={hrefs.block(hash)}
      tabIndex={-1}
      title={`Block ${formatCount(height)}, ${shortHash(hash)}`}
    >
      <b>{digits.length > HEIGHT_DIGITS_MAX ? `…${digits.slice(1 - HEIGHT_DIGITS_MAX)}` : digits}</b>
      <span class={txCount > 0 ? 'load' : 'load faint'}>
        {txCount > 0 ? `${txCount} tx` : blockStatus === 'fork' ? 'fork' : 'empty'}
      </span>
      <Votes set={context.session.sets.of(block)} block={block} />
    </a>
  )
}

/** How many columns fit the window. */
export function useSlots(): number {
  const fitting = (): number => Math.min(SLOTS_MAX, Math.max(SLOTS_MIN, Math.floor(innerWidth / SLOT_PIXELS)))
  const [slots, setSlots] = useState(fitting)
  useEffect(() => {
    const refit = (): void => setSlots(fitting())
    addEventListener('resize', refit)
    return () => removeEventListener('resize', refit)
  }, [])
  return slots
}
