import type { replies } from '@flexbft/client'
import type { VNode } from 'preact'
import type { ValidatorSet } from '../model/validator-sets.js'

/** With more validators than this, one bar stands for their power. */
const PIPS_MAX = 10

export function Votes({ set, block }: { set: ValidatorSet; block: replies.BlockSummary }): VNode {
  const label = `${block.power} of ${set.totalPower} votes`
  if (block.height === 0) return <span class="votes faint">genesis</span>
  return (
    <span class={block.canonical ? 'votes due' : 'votes'} role="img" aria-label={label} title={label}>
      {set.validators.length > PIPS_MAX ? (
        <Share fraction={block.power / set.totalPower} />
      ) : (
        set.validators.map(({ name }, index) => (
          <i key={name} class={block.voters.includes(index) ? 'pip cast' : 'pip'} />
        ))
      )}
    </span>
  )
}

export function Share({ fraction }: { fraction: number }): VNode {
  return <span class="share" style={{ '--share': `${Math.min(1, fraction) * 100}%` }} />
}
