import { ClientError, type Hash } from '@flexbft/client'
import type { VNode } from 'preact'
import { useLayoutEffect } from 'preact/hooks'
import { clipped, escapeInvisible } from '../format.js'
import type { PageContext } from '../model/page-context.js'
import type { Session } from '../model/session.js'
import { useAnswer } from '../model/use-answer.js'
import { Empty, Pending } from '../parts/card.js'
import { hrefs, nameOf } from '../route.js'
import { PageLayout } from './page-layout.js'

const QUOTED_LENGTH_MAX = 80

export function SearchPage({ context: { session }, text }: { context: PageContext; text: string }): VNode {
  const name = nameOf(text)
  const { value: link, problem } = useAnswer('once', async (signal) => {
    if (name === undefined) return null
    return typeof name === 'number' ? hrefs.block(name) : hrefOf(session, name, signal)
  })
  useLayoutEffect(() => {
    if (link) location.replace(link)
  }, [link])

  const quoted = <code class="payload">{clipped(escapeInvisible(text), QUOTED_LENGTH_MAX)}</code>
  if (link !== null) {
    return (
      <PageLayout title="Search">
        <Pending problem={problem} />
      </PageLayout>
    )
  }
  return (
    <PageLayout title="Nothing found">
      {name === undefined ? (
        <Empty>{quoted} is neither a height nor the 64 hex digits of a block hash or a transaction id.</Empty>
      ) : (
        <Empty>
          This node knows no block or transaction {quoted}. It may be on another chain, or in a block that the
          node has pruned.
        </Empty>
      )}
    </PageLayout>
  )
}

/** A hash does not say what it is the hash of. Null when the node knows neither. */
async function hrefOf(session: Session, hash: Hash, signal: AbortSignal): Promise<string | null> {
  if (await isKnown(session.client.info.block(hash, { signal }))) return hrefs.block(hash)
  return (await isKnown(session.openClient().transaction(hash, { signal }))) ? hrefs.tx(hash) : null
}

async function isKnown(lookup: Promise<unknown>): Promise<boolean> {
  try {
    await lookup
    return true
  } catch (error) {
    if (error instanceof ClientError && error.code === 'unknown') return false
    throw error
  }
}
