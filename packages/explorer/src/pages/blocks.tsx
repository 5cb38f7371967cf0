import type { Height } from '@flexbft/client'
import type { VNode } from 'preact'
import { formatCount } from '../format.js'
import { eraOf, type Scene } from '../model/scene.js'
import { useAnswer } from '../model/use-answer.js'
import { BlockTable } from '../parts/block-table.js'
import { Awaited, Card, Empty } from '../parts/card.js'
import { links } from '../route.js'
import { Frame } from './frame.js'

const HEIGHTS_PER_PAGE = 50

export function BlocksPage({ scene, to }: { scene: Scene; to: Height }): VNode {
  const { height, baseHeight } = scene.snapshot.status
  const top = Math.min(to, height)
  const { value, problem } = useAnswer(eraOf(scene), (signal) =>
    scene.session.client.info.blocks({ to: top, limit: HEIGHTS_PER_PAGE, signal }),
  )
  const aside = (
    <>
      {top < height && <a href={links.blocks(Math.min(height, top + HEIGHTS_PER_PAGE))}>Newer</a>}
      {top >= HEIGHTS_PER_PAGE && <a href={links.blocks(top - HEIGHTS_PER_PAGE)}>Older</a>}
    </>
  )

  return (
    <Frame title="Blocks" aside={aside}>
      <Card title="On every fork, highest first" source="word">
        {value ? <BlockTable scene={scene} blocks={value.claim.blocks} /> : <Awaited problem={problem} />}
        {baseHeight > 1 && top - HEIGHTS_PER_PAGE < baseHeight && (
          <Empty>This node has pruned the blocks below {formatCount(baseHeight)}.</Empty>
        )}
      </Card>
    </Frame>
  )
}
