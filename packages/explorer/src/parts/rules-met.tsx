/** Which rules have committed a block. Each "yes" rests on a proof for that very block. */
import { type BlockRef, formatRule, type Rule, toleranceOf } from '@flexbft/client'
import type { VNode } from 'preact'
import { formatCount } from '../format.js'
import { markerOf, type PageContext, refreshKeyOf } from '../model/page-context.js'
import { useAnswer } from '../model/use-answer.js'
import { hrefs } from '../route.js'
import { Card, CheckIcon, RuleName } from './card.js'

export function RulesMet({ context, block }: { context: PageContext; block: BlockRef }): VNode {
  const rules = new Map(
    [context.rule, ...context.session.standardRules].map((rule) => [formatRule(rule), rule]),
  )
  return (
    <Card title="Rules met" source="verified">
      <table>
        <thead>
          <tr>
            <th>Rule</th>
            <th>Safe to</th>
            <th>State</th>
          </tr>
        </thead>
        <tbody>
          {[...rules].map(([name, rule]) => (
            <tr key={name + block.hash}>
              <td>
                <RuleName rule={rule} /> {name === formatRule(context.rule) && <span class="tag">yours</span>}
              </td>
              <td>{formatCount(toleranceOf(rule, context.session.sets.current).safeTo)}</td>
              <td>
                <Verdict context={context} rule={rule} block={block} />
              </td>
            </tr>
          ))}
        </tbody>
      </table>
    </Card>
  )
}

function Verdict({ context, rule, block }: { context: PageContext; rule: Rule; block: BlockRef }): VNode {
  const { session } = context
  const marker = markerOf(context, rule)
  const isReached = (marker.commit?.height ?? -1) >= block.height

  const key = `${isReached} ${refreshKeyOf(context)}`
  const { value: commit, problem = marker.problem } = useAnswer(key, async (signal) =>
    isReached ? session.openClient(rule).commitAt(block.height, { signal }) : undefined,
  )

  if (commit?.hash === block.hash) {
    return (
      <span class="good">
        <CheckIcon /> Committed
      </span>
    )
  }
  if (commit !== undefined) {
    return (
      <span class="bad">
        Commits <a href={hrefs.block(commit.hash)}>another block</a> at this height
      </span>
    )
  }
  if (problem !== undefined) return <span class="faint">Not proved: {problem.message}</span>
  if (marker.commit === undefined || isReached) return <span class="faint">Checking…</span>
  return <span class="faint">Waiting, at block {formatCount(marker.commit.height)}</span>
}
