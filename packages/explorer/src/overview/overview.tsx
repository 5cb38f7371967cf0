import type { Rule } from '@flexbft/client'
import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import { formatCount, plural, validatorName } from '../format.js'
import type { PageContext } from '../model/page-context.js'
import { BlockTable } from '../parts/block-table.js'
import { Badge, Card } from '../parts/card.js'
import { hrefs } from '../route.js'
import { Evidence, ForkList, ViewChanges } from './incidents.js'
import { LiveChain } from './live-chain.js'
import { RulePicker } from './rule-picker.js'
import { SendBox } from './send-box.js'
import { Validators } from './validators.js'

const BLOCKS_LISTED = 12

export function Overview({ context, onRule }: { context: PageContext; onRule(rule: Rule): void }): VNode {
  // Pausing holds the moving parts still, for reading and for clicking.
  const [paused, setPaused] = useState<PageContext>()
  const shown = paused ?? context
  const blocks = shown.lastPoll.recent.slice(0, BLOCKS_LISTED)
  const { quorum, totalPower } = context.session.sets.current
  const lowest = blocks.at(-1)?.height ?? 0

  const choose = (rule: Rule): void => {
    setPaused(undefined)
    onRule(rule)
  }
  const chainAside = (
    <>
      <Badge source="verified" label="Markers verified here" />
      <button type="button" onClick={() => setPaused(paused ? undefined : context)}>
        {paused ? 'Resume' : 'Pause'}
      </button>
    </>
  )

  return (
    <>
      <h1 class="unseen">Overview</h1>
      <Figures context={context} />
      <Card title="One chain, a finality for each rule" aside={chainAside}>
        <LiveChain context={shown} />
      </Card>
      <div class="split">
        <RulePicker
          key={`${quorum} ${totalPower}`}
          thresholds={context.session.sets.current}
          rule={context.rule}
          onRule={choose}
        />
        <div class="stack">
          <Validators context={context} />
          <SendBox session={context.session} />
        </div>
        <Card title="Blocks" source="word" aside={lowest > 0 && <a href={hrefs.blocks(lowest)}>Older</a>}>
          <BlockTable context={shown} blocks={blocks} />
        </Card>
        <div class="stack even">
          <ViewChanges context={context} />
          <ForkList context={context} />
          <Evidence context={context} />
        </div>
      </div>
    </>
  )
}

function Figures({ context: { session, lastPoll } }: { context: PageContext }): VNode {
  const { current } = session.sets
  const { height, view, leader, peers, mempool } = lastPoll.status
  const figures = [
    [
      'Certified height',
      formatCount(height),
      `by ${formatCount(current.quorum)} of ${plural(current.totalPower, 'vote')}`,
    ],
    [
      'Leader',
      validatorName(current, leader),
      `in view ${formatCount(view)}${current.number > 0 ? ` of epoch ${formatCount(current.number)}` : ''}`,
    ],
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
