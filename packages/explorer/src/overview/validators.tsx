import type { VNode } from 'preact'
import { formatCount, validatorName } from '../format.js'
import type { PageContext } from '../model/page-context.js'
import { Card } from '../parts/card.js'
import { Share } from '../parts/votes.js'

/** A validator is called silent when it has voted for none of this many blocks below the head. */
const SILENT_BLOCKS = 3

export function Validators({ context: { session, lastPoll } }: { context: PageContext }): VNode {
  const { status, recent, details } = lastPoll
  const { blocks, validators } = details.validators
  const settled = recent.filter(
    ({ canonical, height, epoch }) =>
      canonical && epoch === status.epoch && height > 0 && height < status.height,
  )
  const isSilent = (index: number): boolean =>
    settled.length >= SILENT_BLOCKS &&
    !settled.slice(0, SILENT_BLOCKS).some(({ voters }) => voters.includes(index))

  return (
    <Card title="Validators" source="word">
      <div class="scrolls">
        <table>
          <thead>
            <tr>
              <th>Name</th>
              <th class="number">Power</th>
              <th class="number">{blocks === 0 ? 'Votes' : `Votes in last ${blocks}`}</th>
            </tr>
          </thead>
          <tbody>
            {validators.map(({ index, publicKey, power, votes }) => (
              <tr key={index}>
                <td title={publicKey}>
                  {validatorName(session.sets.current, index)}{' '}
                  {index === status.leader && <span class="tag">leader</span>}{' '}
                  {isSilent(index) && <span class="tag bad">silent</span>}
                </td>
                <td class="number">{formatCount(power)}</td>
                <td class="number participation">
                  <Share fraction={votes / Math.max(1, blocks)} /> <span>{votes}</span>
                </td>
              </tr>
            ))}
          </tbody>
        </table>
      </div>
    </Card>
  )
}
