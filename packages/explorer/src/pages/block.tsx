import { fromBase64, type Hash, type Height, type replies } from '@flexbft/client'
import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import { clipped, formatCount, formatTime, payloadText, shortHash, validatorName } from '../format.js'
import { type PageContext, refreshKeyOf } from '../model/page-context.js'
import { useAnswer } from '../model/use-answer.js'
import { BlockStatusTag } from '../parts/block-table.js'
import { Card, Empty, Facts, Pending } from '../parts/card.js'
import { RulesMet } from '../parts/rules-met.js'
import { hrefs } from '../route.js'
import { PageLayout } from './page-layout.js'

const TXS_PER_PAGE = 50
const PREVIEW_LENGTH = 120

export function BlockPage({ context, name }: { context: PageContext; name: Height | Hash }): VNode {
  const { value, problem } = useAnswer('once', (signal) =>
    context.session.client.info.block(name, { signal }),
  )
  if (value !== undefined) return <Block context={context} block={value.claim} />
  return (
    <PageLayout title={`Block ${typeof name === 'number' ? formatCount(name) : shortHash(name)}`}>
      <Pending problem={problem} />
    </PageLayout>
  )
}

function Block({ context, block }: { context: PageContext; block: replies.BlockReply }): VNode {
  const { sets, client } = context.session
  const set = sets.of(block)
  const { status } = context.lastPoll
  const { height, hash, parentHash, view, leader, time, header } = block

  // Votes come late and forks change, so that part is asked for again, without the transactions.
  const { value: summary = block } = useAnswer(
    refreshKeyOf(context),
    async (signal) => {
      const { claim } = await client.info.blocks({ to: height, limit: 1, signal })
      return claim.blocks.find((one) => one.hash === hash)
    },
    (found) =>
      height === 0 || found === undefined || (found.canonical && found.power === sets.of(block).totalPower),
  )
  const aside = (
    <>
      {height > 0 && <a href={hrefs.block(parentHash)}>Parent</a>}
      {summary.canonical && height < status.height && <a href={hrefs.block(height + 1)}>Next</a>}
    </>
  )
  const facts = {
    Hash: <code>{hash}</code>,
    Parent: <code>{parentHash}</code>,
    Time: formatTime(time),
    View: leader === null ? 'genesis' : `${formatCount(view)}, led by ${validatorName(set, leader)}`,
    ...(header.version > 1 && {
      Epoch: `${formatCount(header.epoch)}${header.closing ? ', which this block ends' : ''}`,
    }),
    'State root': <code>{header.stateRoot}</code>,
    Votes: height === 0 ? 'none needed' : <Voters context={context} block={summary} />,
  }

  return (
    <PageLayout title={`Block ${formatCount(height)}`} aside={aside}>
      <div class="split">
        <Card title="Header" source="word" aside={<BlockStatusTag context={context} block={summary} />}>
          <Facts rows={facts} />
        </Card>
        <RulesMet context={context} block={block} />
      </div>
      <Transactions block={block} />
    </PageLayout>
  )
}

function Voters({ context, block }: { context: PageContext; block: replies.BlockSummary }): VNode {
  const { validators, totalPower } = context.session.sets.of(block)
  const names = (hasVoted: boolean): string =>
    validators
      .flatMap(({ name }, index) => (block.voters.includes(index) === hasVoted ? name : []))
      .join(', ')
  return (
    <>
      {formatCount(block.power)} of {formatCount(totalPower)}
      {block.power > 0 && `: ${names(true)}`}
      {block.power < totalPower && <span class="faint"> (not {names(false)})</span>}
    </>
  )
}

function Transactions({ block: { txs } }: { block: replies.BlockReply }): VNode {
  const [shown, setShown] = useState(TXS_PER_PAGE)
  return (
    <Card title={`Transactions (${formatCount(txs.length)})`} source="word">
      {txs.length === 0 && <Empty>This block is empty.</Empty>}
      <ul class="transactions">
        {txs.slice(0, shown).map(({ id, payload }) => (
          <li key={id}>
            <a href={hrefs.tx(id)}>
              <code>{shortHash(id)}</code>
            </a>
            <code class="payload">
              {clipped(payloadText(fromBase64(payload, 'payload')), PREVIEW_LENGTH)}
            </code>
          </li>
        ))}
      </ul>
      {shown < txs.length && (
        <button type="button" onClick={() => setShown(2 * shown)}>
          Show more
        </button>
      )}
    </Card>
  )
}
