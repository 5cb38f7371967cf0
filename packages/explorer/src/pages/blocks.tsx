import type { Height } from '@flexbft/client'
import type { VNode } from 'preact'
import { formatCount } from '../format.js'
import { type PageContext, refreshKeyOf } from '../model/page-context.js'
import { useAnswer } from '../model/use-answer.js'
import { BlockTable } from '../parts/block-table.js'
import { Card, Empty, Pending } from '../parts/card.js'
import { hrefs } from '../route.js'
import { PageLayout } from './page-layout.js'

const HEIGHTS_PER_PAGE = 50

export function BlocksPage({ context, to }: { context: PageContext; to: Height }): VNode {
  const { height, baseHeight } = context.lastPoll.status
  const top = Math.min(to, height)
  const { value, problem } = useAnswer(refreshKeyOf(context), (signal) =>
    context.session.client.info.blocks({ to: top, limit: HEIGHTS_PER_PAGE, signal }),
  )
  const aside = (
    <>
      {top < height && <a href={hrefs.blocks(Math.min(height, top + HEIGHTS_PER_PAGE))}>Newer</a>}
      {top >= HEIGHTS_PER_PAGE && <a href={hrefs.blocks(top - HEIGHTS_PER_PAGE)}>Older</a>}
    </>
  )

  return (
    <PageLayout title="Blocks" aside={aside}>
      <Card title="On every fork, highest first" source="word">
        {value ? <BlockTable context={context} blocks={value.claim.blocks} /> : <Pending problem={problem} />}
        {baseHeight > 1 && top - HEIGHTS_PER_PAGE < baseHeight && (
          <Empty>This node has pruned the blocks below {formatCount(baseHeight)}.</Empty>
        )}
      </Card>
    </PageLayout>
  )
}
