import type { Rule } from '@flexbft/client'
import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import { formatCount, plural, validatorName } from '../format.js'
import type { Scene } from '../model/scene.js'
import { BlockTable } from '../parts/block-table.js'
import { Badge, Card } from '../parts/card.js'
import { links } from '../route.js'
import { Evidence, ForkList, ViewChanges } from './incidents.js'
import { LiveChain } from './live-chain.js'
import { RulePicker } from './rule-picker.js'
import { SendBox } from './send-box.js'
import { Validators } from './validators.js'

const BLOCKS_LISTED = 12

export function Overview({ scene, onRule }: { scene: Scene; onRule(rule: Rule): void }): VNode {
  // Pausing holds the moving parts still, for reading and for clicking.
  const [paused, setPaused] = useState<Scene>()
  const shown = paused ?? scene
  const blocks = shown.snapshot.recent.slice(0, BLOCKS_LISTED)
  const lowest = blocks.at(-1)?.height ?? 0

  const choose = (rule: Rule): void => {
    setPaused(undefined)
    onRule(rule)
  }
  const chainAside = (
    <>
      <Badge source="verified" label="Markers verified here" />
      <button type="button" onClick={() => setPaused(paused ? undefined : scene)}>
        {paused ? 'Resume' : 'Pause'}
      </button>
    </>
  )

  return (
    <>
      <h1 class="unseen">Overview</h1>
      <Figures scene={scene} />
      <Card title="One chain, a finality for each rule" aside={chainAside}>
        <LiveChain scene={shown} />
      </Card>
      <div class="split">
        <RulePicker chain={scene.session.chain} rule={scene.rule} onRule={choose} />
        <div class="stack">
          <Validators scene={scene} />
          <SendBox session={scene.session} />
        </div>
        <Card title="Blocks" source="word" aside={lowest > 0 && <a href={links.blocks(lowest)}>Older</a>}>
          <BlockTable scene={shown} blocks={blocks} />
        </Card>
        <div class="stack even">
          <ViewChanges scene={scene} />
          <ForkList scene={scene} />
          <Evidence scene={scene} />
        </div>
      </div>
    </>
  )
}

function Figures({ scene: { session, snapshot } }: { scene: Scene }): VNode {
  const { chain } = session
  const { height, view, leader, peers, mempool } = snapshot.status
  const figures = [
    [
      'Certified height',
      formatCount(height),
      `by ${formatCount(chain.quorum)} of ${plural(chain.totalPower, 'vote')}`,
    ],
    ['Leader', validatorName(chain, leader), `in view ${formatCount(view)}`],
    ['Mempool', formatCount(mempool.txs), 'waiting'],
    ['Peers', formatCount(peers), 'of this node'],
  ]
  return (
    <dl class="figures">
      {figures.map(([name, value, note]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>
            <b>{value}</b> {note}
          </dd>
        </div>
      ))}
    </dl>
  )
}
