/** Which rules have committed a block. Each "yes" rests on a proof for that very block. */
import { type BlockRef, formatRule, type Rule, toleranceOf } from '@flexbft/client'
import type { VNode } from 'preact'
import { formatCount } from '../format.js'
import { eraOf, markerOf, type Scene } from '../model/scene.js'
import { useAnswer } from '../model/use-answer.js'
import { links } from '../route.js'
import { Card, RuleName, Tick } from './card.js'

export function RulesMet({ scene, block }: { scene: Scene; block: BlockRef }): VNode {
  const rules = new Map([scene.rule, ...scene.session.standardRules].map((rule) => [formatRule(rule), rule]))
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
                <RuleName rule={rule} /> {name === formatRule(scene.rule) && <span class="tag">yours</span>}
              </td>
              <td>{formatCount(toleranceOf(rule, scene.session.chain).safeTo)}</td>
              <td>
                <Verdict scene={scene} rule={rule} block={block} />
              </td>
            </tr>
          ))}
        </tbody>
      </table>
    </Card>
  )
}

function Verdict({ scene, rule, block }: { scene: Scene; rule: Rule; block: BlockRef }): VNode {
  const { session } = scene
  const marker = markerOf(scene, rule)
  const isReached = (marker.commit?.height ?? -1) >= block.height

  const key = `${isReached} ${eraOf(scene)}`
  const { value: commit, problem = marker.problem } = useAnswer(key, async (signal) =>
    isReached ? session.openClient(formatRule(rule)).commitAt(block.height, { signal }) : undefined,
  )

  if (commit?.hash === block.hash) {
    return (
      <span class="good">
        <Tick /> Committed
      </span>
    )
  }
  if (commit !== undefined) {
    return (
      <span class="bad">
        Commits <a href={links.block(commit.hash)}>another block</a> at this height
      </span>
    )
  }
  if (problem !== undefined) return <span class="faint">Not proved: {problem.message}</span>
  if (marker.commit === undefined || isReached) return <span class="faint">Checking…</span>
  return <span class="faint">Waiting, at block {formatCount(marker.commit.height)}</span>
}
