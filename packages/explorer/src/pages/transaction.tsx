import { type Commit, fromBase64, type Hash, type Height, type Receipt, type TxClaim } from '@flexbft/client'
import type { ComponentChildren, VNode } from 'preact'
import { useMemo, useRef } from 'preact/hooks'
import {
  escapeInvisible,
  formatCount,
  formatTime,
  jsonText,
  payloadText,
  plural,
  shortHash,
} from '../format.js'
import { type PageContext, refreshKeyOf } from '../model/page-context.js'
import { useAnswer } from '../model/use-answer.js'
import { Alert } from '../parts/alert.js'
import { Card, Empty, Facts, Pending } from '../parts/card.js'
import { RulesMet } from '../parts/rules-met.js'
import { hrefs } from '../route.js'
import { PageLayout } from './page-layout.js'

const STATES: Record<TxClaim['status'], string> = {
  pending: 'Pending: waiting for a block',
  certified: 'Certified: in a block that is not committed yet',
  committed: 'Committed',
  rejected: 'Rejected',
  expired: 'Expired',
}

export function TransactionPage({ context, id }: { context: PageContext; id: Hash }): VNode {
  // After a fork the transaction may be in another block, which a client that knew the first would refuse.
  const key = refreshKeyOf(context)
  const client = useMemo(() => context.session.openClient(), [key])
  const { value: found, problem } = useAnswer(
    key,
    (signal) => client.transaction(id, { signal }),
    ({ verified }) => verified,
  )
  const first = useRef<Commit | undefined>(undefined)
  first.current ??= found?.verified ? found.commit : undefined

  if (found === undefined) {
    return (
      <PageLayout title={`Transaction ${shortHash(id)}`}>
        <Pending problem={problem} />
      </PageLayout>
    )
  }
  const block = found.verified ? found.commit : blockOf(found.claim)
  return (
    <PageLayout title={`Transaction ${shortHash(id)}`}>
      {first.current && first.current.hash !== block?.hash && (
        <Alert tone="bad" title="This transaction has left the block that committed it.">
          It was in <a href={hrefs.block(first.current.hash)}>block {formatCount(first.current.height)}</a>{' '}
          under {first.current.rule}.
        </Alert>
      )}
      <div class="split">
        <Card title="Details" source={found.verified ? 'verified' : 'word'}>
          <Facts rows={found.verified ? provedFacts(found) : claimedFacts(found.claim)} />
        </Card>
        {/* A commit says nothing about a transaction that is not proved to be in the block. */}
        {found.verified ? (
          <RulesMet context={context} block={found.commit} />
        ) : (
          <Card title="Rules met">
            <Empty>{block ? 'None proved yet.' : 'None: it is in no block.'}</Empty>
          </Card>
        )}
      </div>
    </PageLayout>
  )
}

function blockOf({ height, blockHash }: TxClaim): { height: Height; hash: Hash } | undefined {
  return height === null || blockHash === null ? undefined : { height, hash: blockHash }
}

function provedFacts({ id, commit, payload, result, events }: Receipt): Record<string, ComponentChildren> {
  return {
    Id: <code>{id}</code>,
    Status: `Committed under ${commit.rule}`,
    Block: <a href={hrefs.block(commit.hash)}>{formatCount(commit.height)}</a>,
    Time: formatTime(commit.timeMs),
    Payload: <Payload bytes={payload} />,
    Result: <pre>{jsonText(result)}</pre>,
    ...(events.length > 0 && { Events: <pre>{jsonText(events.map((event) => ({ ...event })))}</pre> }),
  }
}

function claimedFacts(claim: TxClaim): Record<string, ComponentChildren> {
  const { id, status, reason, payload } = claim
  const block = blockOf(claim)
  return {
    Id: <code>{id}</code>,
    Status: STATES[status],
    ...(reason !== undefined && { Reason: escapeInvisible(reason) }),
    ...(block && { Block: <a href={hrefs.block(block.hash)}>{formatCount(block.height)}</a> }),
    ...(payload !== null && { Payload: <Payload bytes={fromBase64(payload, 'payload')} /> }),
  }
}

function Payload({ bytes }: { bytes: Uint8Array }): VNode {
  const text = useMemo(() => payloadText(bytes), [bytes])
  return (
    <>
      <pre class="payload">{text}</pre>
      <span class="faint">{plural(bytes.length, 'byte')}</span>
    </>
  )
}
