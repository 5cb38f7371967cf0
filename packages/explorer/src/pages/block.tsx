import { fromBase64, type Hash, type Height, type replies } from '@flexbft/client'
import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import { clipped, formatCount, formatTime, payloadText, shortHash, validatorName } from '../format.js'
import { eraOf, type Scene } from '../model/scene.js'
import { useAnswer } from '../model/use-answer.js'
import { Standing } from '../parts/block-table.js'
import { Awaited, Card, Empty, Facts } from '../parts/card.js'
import { RulesMet } from '../parts/rules-met.js'
import { links } from '../route.js'
import { Frame } from './frame.js'

const TXS_PER_PAGE = 50
const PREVIEW_LENGTH = 120

export function BlockPage({ scene, name }: { scene: Scene; name: Height | Hash }): VNode {
  const { value, problem } = useAnswer('once', (signal) => scene.session.client.info.block(name, { signal }))
  if (value !== undefined) return <Block scene={scene} block={value.claim} />
  return (
    <Frame title={`Block ${typeof name === 'number' ? formatCount(name) : shortHash(name)}`}>
      <Awaited problem={problem} />
    </Frame>
  )
}

function Block({ scene, block }: { scene: Scene; block: replies.BlockReply }): VNode {
  const { chain, client } = scene.session
  const { status } = scene.snapshot
  const { height, hash, parentHash, view, leader, time, header } = block

  // Votes come late and forks change, so that part is asked for again, without the transactions.
  const { value: summary = block } = useAnswer(
    eraOf(scene),
    async (signal) => {
      const { claim } = await client.info.blocks({ to: height, limit: 1, signal })
      return claim.blocks.find((one) => one.hash === hash)
    },
    (found) => height === 0 || found === undefined || (found.canonical && found.power === chain.totalPower),
  )
  const aside = (
    <>
      {height > 0 && <a href={links.block(parentHash)}>Parent</a>}
      {summary.canonical && height < status.height && <a href={links.block(height + 1)}>Next</a>}
    </>
  )
  const facts = {
    Hash: <code>{hash}</code>,
    Parent: <code>{parentHash}</code>,
    Time: formatTime(time),
    View: leader === null ? 'genesis' : `${formatCount(view)}, led by ${validatorName(chain, leader)}`,
    'State root': <code>{header.stateRoot}</code>,
    Votes: height === 0 ? 'none needed' : <Voters scene={scene} block={summary} />,
  }

  return (
    <Frame title={`Block ${formatCount(height)}`} aside={aside}>
      <div class="split">
        <Card title="Header" source="word" aside={<Standing scene={scene} block={summary} />}>
          <Facts rows={facts} />
        </Card>
        <RulesMet scene={scene} block={block} />
      </div>
      <Transactions block={block} />
    </Frame>
  )
}

function Voters({ scene, block }: { scene: Scene; block: replies.BlockSummary }): VNode {
  const { genesis, totalPower } = scene.session.chain
  const names = (hasVoted: boolean): string =>
    genesis.validators
      .flatMap(({ name }, index) => (block.voters.includes(index) === hasVoted ? name : []))
      .join(', ')
  return (
    <>
      {formatCount(block.power)} of {formatCount(totalPower)}
      {block.power > 0 && `: ${names(true)}`}
      {block.power < totalPower && <span class="faint"> (not {names(false)})</span>}
    </>
  )
}

function Transactions({ block: { txs } }: { block: replies.BlockReply }): VNode {
  const [shown, setShown] = useState(TXS_PER_PAGE)
  return (
    <Card title={`Transactions (${formatCount(txs.length)})`} source="word">
      {txs.length === 0 && <Empty>This block is empty.</Empty>}
      <ul class="transactions">
        {txs.slice(0, shown).map(({ id, payload }) => (
          <li key={id}>
            <a href={links.tx(id)}>
              <code>{shortHash(id)}</code>
            </a>
            <code class="payload">
              {clipped(payloadText(fromBase64(payload, 'payload')), PREVIEW_LENGTH)}
            </code>
          </li>
        ))}
      </ul>
      {shown < txs.length && (
        <button type="button" onClick={() => setShown(2 * shown)}>
          Show more
        </button>
      )}
    </Card>
  )
}
