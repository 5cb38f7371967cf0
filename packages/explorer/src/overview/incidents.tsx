/** What goes wrong on a chain: view changes, forks, and evidence against validators. */
import { type Accusation, type BlockRef, hashHeader, type replies } from '@flexbft/client'
import type { VNode } from 'preact'
import { formatAge, formatCount, plural, shortHash, validatorName } from '../format.js'
import type { Fork } from '../model/forks.js'
import { ageMsOf, type PageContext } from '../model/page-context.js'
import { Card, Empty, Pending } from '../parts/card.js'
import { hrefs } from '../route.js'

const CAUSES: Record<replies.ViewsReply['changes'][number]['cause'], string> = {
  timeout: 'No block was certified in time',
  equivocation: 'The last leader signed conflicting blocks',
  'invalid-block': 'The last leader proposed an invalid block',
  unlinked: 'A proposal could not be linked to the chain',
  censorship: 'The last leader left out a waiting transaction',
  jump: 'This node found the others already there',
}

const OFFENCES: Record<Accusation['type'], string> = {
  'double-proposal': 'proposed conflicting blocks',
  'double-vote': 'voted for conflicting blocks',
  'conflicting-final-votes': 'signed conflicting final votes',
}

export function ViewChanges({ context }: { context: PageContext }): VNode {
  const changes = context.lastPoll.details.views.changes.toReversed()
  return (
    <Card title="View changes" source="word">
      {changes.length === 0 && <Empty>None since this node started.</Empty>}
      <ul class="events scrolls">
        {changes.map(({ view, leader, time, cause }) => (
          <li key={view}>
            <b>
              View {formatCount(view)}, led by {validatorName(context.session.sets.current, leader)}
            </b>
            <span class="faint">
              {CAUSES[cause]} · {formatAge(ageMsOf(context, time))} ago
            </span>
          </li>
        ))}
      </ul>
    </Card>
  )
}

export function ForkList({ context }: { context: PageContext }): VNode {
  const { forks } = context.lastPoll
  return (
    <Card title="Forks" source="word">
      {forks.length === 0 && <Empty>None seen among recent blocks.</Empty>}
      <ul class="events scrolls">
        {forks.map((fork) => (
          <ForkItem key={fork[0]?.hash} fork={fork} quorum={context.session.sets.of(fork[0]).quorum} />
        ))}
      </ul>
    </Card>
  )
}

function ForkItem({ fork, quorum }: { fork: Fork; quorum: number }): VNode {
  const [first] = fork
  const last = fork.at(-1) ?? first
  const certified = fork.filter(({ power }) => power >= quorum).length
  const txCount = fork.reduce((sum, block) => sum + block.txCount, 0)
  return (
    <li>
      <b>
        {plural(fork.length, 'block')} abandoned: <BlockLink block={first} />
        {last !== first && (
          <>
            {' to '}
            <BlockLink block={last} />
          </>
        )}
      </b>
      <span class="faint">
        View {formatCount(last.view)} · {certified} certified · {plural(txCount, 'transaction')}
      </span>
    </li>
  )
}

export function Evidence({ context }: { context: PageContext }): VNode {
  const { evidence } = context.lastPoll.details
  if ('code' in evidence) {
    return (
      <Card title="Evidence">
        <Pending problem={evidence} />
      </Card>
    )
  }
  if (evidence.length === 0) {
    return (
      <Card title="Evidence" source="word">
        <Empty>This node holds none against any validator.</Empty>
      </Card>
    )
  }

  const save = (
    <a href="v1/evidence" download="evidence.json">
      Save
    </a>
  )
  return (
    <Card title="Evidence" source="verified" aside={save}>
      <ul class="events scrolls">
        {evidence.map((item) => {
          const [first, second] = blocksOf(item)
          return (
            <li key={item.type + item.accused + first.hash + second.hash}>
              <b>
                {validatorName(context.session.sets.of({ epoch: item.epoch?.number }), item.accused)}{' '}
                {OFFENCES[item.type]}
              </b>
              <span class="faint">
                <BlockLink block={first} /> <code>{shortHash(first.hash)}</code> and{' '}
                <BlockLink block={second} /> <code>{shortHash(second.hash)}</code>
              </span>
            </li>
          )
        })}
      </ul>
    </Card>
  )
}

function blocksOf(item: Accusation): [BlockRef, BlockRef] {
  if (item.type !== 'double-proposal') return [item.lower.block, item.higher.block]
  const refOf = ({ header }: typeof item.first): BlockRef => ({
    height: header.height,
    hash: hashHeader(header),
  })
  return [refOf(item.first), refOf(item.second)]
}

function BlockLink({ block }: { block: BlockRef }): VNode {
  return <a href={hrefs.block(block.hash)}>{formatCount(block.height)}</a>
}
