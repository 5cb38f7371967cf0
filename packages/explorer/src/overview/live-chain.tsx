/** The newest blocks from left to right, and under them a line for each rule that ends at its newest commit. */
import { formatRule, type Rule, toleranceOf } from '@flexbft/client'
import type { VNode } from 'preact'
import { formatCount, plural } from '../format.js'
import { type Column, columnsOf } from '../model/columns.js'
import { markerOf, type PageContext } from '../model/page-context.js'
import { BlockRows, useSlots } from '../parts/block-rows.js'
import { CheckIcon, RuleName } from '../parts/card.js'

export function LiveChain({ context }: { context: PageContext }): VNode {
  const { session, lastPoll, rule: yours } = context
  const { standardRules } = session
  const slots = useSlots()
  const isYours = (rule: Rule): boolean => formatRule(rule) === formatRule(yours)
  const rules = standardRules.some(isYours) ? standardRules : [yours, ...standardRules]
  const marked = rules.flatMap((rule) => markerOf(context, rule).commit?.height ?? [])
  const columns = columnsOf([...lastPoll.recent, ...lastPoll.marked], marked, slots)
  const covered = { height: markerOf(context, yours).commit?.height ?? -1, kind: yours.kind }

  return (
    <div class="live-chain" style={{ '--slots': slots }}>
      <div class="lane">
        <p class="lane-label faint">Blocks and votes: the node's word</p>
        <BlockRows context={context} columns={columns} covered={covered} />
      </div>
      <div class="lanes" style={{ '--rows': standardRules.length + 1 }}>
        {rules.map((rule) => (
          <Lane
            key={formatRule(rule)}
            context={context}
            rule={rule}
            columns={columns}
            isYours={isYours(rule)}
          />
        ))}
      </div>
    </div>
  )
}

function Lane(props: {
  context: PageContext
  rule: Rule
  columns: readonly Column[]
  isYours: boolean
}): VNode {
  const { context, rule, columns, isYours } = props
  const { commit, problem } = markerOf(context, rule)
  const { safeTo, liveTo } = toleranceOf(rule, context.session.sets.current)
  const at = columns.findIndex(({ height }) => height === commit?.height)
  const onChain = columns[at]?.blocks.find(({ canonical }) => canonical)
  const behind = context.lastPoll.status.height - (commit?.height ?? 0)
  const isOffChain = behind < 0 || (onChain !== undefined && onChain.hash !== commit?.hash)

  let note = behind === 0 ? 'up to date' : `${formatCount(behind)} behind`
  if (commit?.height === 0) note = 'nothing committed yet'
  if (isOffChain) note = 'on another fork'
  if (commit === undefined) note = 'checking…'
  if (problem) note = problem.code === 'invalid' ? "the node's proof is false" : 'no newer proof'

  return (
    <figure
      class={`lane ${rule.kind} ${isYours ? 'yours' : ''}`}
      aria-label={`${isYours ? 'Your marker' : 'Marker'} of ${formatRule(rule)}`}
    >
      <p
        class="lane-label"
        title={`Safe to ${plural(safeTo, 'fault')} in total, live to ${liveTo} Byzantine`}
      >
        <RuleName rule={rule} />
        {isYours && <span class="tag">yours</span>}
        <span class={problem || (commit && isOffChain) ? 'lag bad' : 'lag'} title={problem?.message}>
          {note}
        </span>
      </p>
      <div class="track">
        {commit && (
          <span class="reach" style={{ '--at': at }}>
            <span class="marker">
              <CheckIcon />
              {formatCount(commit.height)}
            </span>
          </span>
        )}
      </div>
    </figure>
  )
}
