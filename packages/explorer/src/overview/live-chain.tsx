/** The newest blocks from left to right, and under them a line for each rule that ends at its newest commit. */
import { formatRule, type Rule, type replies, toleranceOf } from '@flexbft/client'
import type { VNode } from 'preact'
import { useEffect, useState } from 'preact/hooks'
import { formatCount, plural, shortHash } from '../format.js'
import { type Column, columnsOf } from '../model/columns.js'
import { markerOf, type PageContext } from '../model/page-context.js'
import { blockStatusOf } from '../parts/block-table.js'
import { CheckIcon, RuleName } from '../parts/card.js'
import { Votes } from '../parts/votes.js'
import { hrefs } from '../route.js'

/** Room for five markers and the newest block. */
const SLOTS_MIN = 6
const SLOTS_MAX = 12
const SLOT_PIXELS = 100
/** A longer height is cut to its last digits, which are the ones that differ. */
const HEIGHT_DIGITS_MAX = 4

export function LiveChain({ context }: { context: PageContext }): VNode {
  const { session, lastPoll } = context
  const slots = useSlots()
  const rules = [context.rule, ...session.standardRules]
  const marked = rules.flatMap((rule) => markerOf(context, rule).commit?.height ?? [])
  const columns = columnsOf([...lastPoll.recent, ...lastPoll.marked], marked, slots)
  const hasRivals = columns.some(({ blocks }) => blocks.length > 1)

  return (
    <div class="live-chain" style={{ '--slots': slots }}>
      <div class="lane">
        <p class="lane-label faint">Blocks and votes: the node's word</p>
        <ol class={hasRivals ? 'blocks forked' : 'blocks'}>
          {columns.map((column, at) => (
            <li
              key={column.height}
              class={column.skipped > 0 ? 'after-gap' : undefined}
              style={{ '--at': at }}
            >
              {column.blocks.slice(0, 2).map((block) => (
                <Block key={block.hash} context={context} block={block} />
              ))}
              {column.blocks.length === 0 && <span class="block faint">pruned</span>}
            </li>
          ))}
        </ol>
      </div>
      <Lane context={context} rule={context.rule} columns={columns} isYours />
      {session.standardRules.map((rule) => (
        <Lane key={formatRule(rule)} context={context} rule={rule} columns={columns} />
      ))}
    </div>
  )
}

/** Not a tab stop: the table of blocks has the same links. */
function Block({ context, block }: { context: PageContext; block: replies.BlockSummary }): VNode {
  const { height, hash, txCount } = block
  const blockStatus = blockStatusOf(context, block)
  const isCovered = block.canonical && height <= (markerOf(context, context.rule).commit?.height ?? -1)
  const digits = `${height}`
  return (
    <a
      class={`block ${blockStatus} ${isCovered ? `covered ${context.rule.kind}` : ''}`}
      href={hrefs.block(hash)}
      tabIndex={-1}
      title={`Block ${formatCount(height)}, ${shortHash(hash)}`}
    >
      <b>{digits.length > HEIGHT_DIGITS_MAX ? `…${digits.slice(1 - HEIGHT_DIGITS_MAX)}` : digits}</b>
      <span class={txCount > 0 ? 'load' : 'load faint'}>
        {blockStatus === 'fork' ? 'fork' : txCount > 0 ? `${txCount} tx` : 'empty'}
      </span>
      <Votes chain={context.session.chain} block={block} />
    </a>
  )
}

function Lane(props: {
  context: PageContext
  rule: Rule
  columns: readonly Column[]
  isYours?: boolean
}): VNode {
  const { context, rule, columns, isYours } = props
  const { commit, problem } = markerOf(context, rule)
  const { safeTo, liveTo } = toleranceOf(rule, context.session.chain)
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
      aria-label={isYours ? 'Your marker' : `Marker of ${formatRule(rule)}`}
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

function useSlots(): number {
  const fitting = (): number => Math.min(SLOTS_MAX, Math.max(SLOTS_MIN, Math.floor(innerWidth / SLOT_PIXELS)))
  const [slots, setSlots] = useState(fitting)
  useEffect(() => {
    const refit = (): void => setSlots(fitting())
    addEventListener('resize', refit)
    return () => removeEventListener('resize', refit)
  }, [])
  return slots
}
