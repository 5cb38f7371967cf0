import type { replies } from '@flexbft/client'
import type { VNode } from 'preact'
import { formatAge, formatCount, shortHash, validatorName } from '../format.js'
import { ageMsOf, type PageContext } from '../model/page-context.js'
import { hrefs } from '../route.js'
import { Votes } from './votes.js'

export function BlockTable({
  context,
  blocks,
}: {
  context: PageContext
  blocks: readonly replies.BlockSummary[]
}): VNode {
  const { sets } = context.session
  return (
    <table>
      <thead>
        <tr>
          <th>Height</th>
          <th>Hash</th>
          <th class="wide-only">View</th>
          <th class="wide-only">Leader</th>
          <th>Votes</th>
          <th class="number">Txs</th>
          <th class="number">Age</th>
        </tr>
      </thead>
      <tbody>
        {blocks.map((block) => (
          <tr key={block.hash}>
            <td>
              <a href={hrefs.block(block.hash)}>{formatCount(block.height)}</a>
            </td>
            <td>
              <code>{shortHash(block.hash)}</code> <BlockStatusTag context={context} block={block} />
            </td>
            <td class="wide-only">{formatCount(block.view)}</td>
            <td class="wide-only">
              {block.leader === null ? '' : validatorName(sets.of(block), block.leader)}
            </td>
            <td>
              <Votes set={sets.of(block)} block={block} />
            </td>
            <td class={block.txCount === 0 ? 'number faint' : 'number'}>{formatCount(block.txCount)}</td>
            <td class="number faint">{formatAge(ageMsOf(context, block.time))}</td>
          </tr>
        ))}
      </tbody>
    </table>
  )
}

export function blockStatusOf(
  { lastPoll }: Pick<PageContext, 'lastPoll'>,
  block: replies.BlockSummary,
): 'chain' | 'proposed' | 'fork' {
  if (block.canonical) return 'chain'
  const { height, view } = lastPoll.status
  return block.height === height + 1 && block.view >= view && block.epoch === lastPoll.status.epoch
    ? 'proposed'
    : 'fork'
}

/** Nothing for a block on the chain. */
export function BlockStatusTag({
  context,
  block,
}: {
  context: PageContext
  block: replies.BlockSummary
}): VNode | null {
  const blockStatus = blockStatusOf(context, block)
  return blockStatus === 'chain' ? null : (
    <span class={`tag ${blockStatus === 'fork' ? 'bad' : ''}`}>{blockStatus}</span>
  )
}
