import { ClientError, type Hash } from '@flexbft/client'
import type { VNode } from 'preact'
import { useLayoutEffect } from 'preact/hooks'
import { clipped, visible } from '../format.js'
import type { Scene } from '../model/scene.js'
import type { Session } from '../model/session.js'
import { useAnswer } from '../model/use-answer.js'
import { Awaited, Empty } from '../parts/card.js'
import { links, nameOf } from '../route.js'
import { Frame } from './frame.js'

const QUOTED_LENGTH_MAX = 80

export function SearchPage({ scene: { session }, text }: { scene: Scene; text: string }): VNode {
  const name = nameOf(text)
  const { value: link, problem } = useAnswer('once', async (signal) => {
    if (name === undefined) return null
    return typeof name === 'number' ? links.block(name) : linkTo(session, name, signal)
  })
  useLayoutEffect(() => {
    if (link) location.replace(link)
  }, [link])

  const quoted = <code class="payload">{clipped(visible(text), QUOTED_LENGTH_MAX)}</code>
  if (link !== null) {
    return (
      <Frame title="Search">
        <Awaited problem={problem} />
      </Frame>
    )
  }
  return (
    <Frame title="Nothing found">
      {name === undefined ? (
        <Empty>{quoted} is neither a height nor the 64 hex digits of a block hash or a transaction id.</Empty>
      ) : (
        <Empty>
          This node knows no block or transaction {quoted}. It may be on another chain, or in a block that the
          node has pruned.
        </Empty>
      )}
    </Frame>
  )
}

/** A hash does not say what it is the hash of. Null when the node knows neither. */
async function linkTo(session: Session, hash: Hash, signal: AbortSignal): Promise<string | null> {
  if (await isKnown(session.client.info.block(hash, { signal }))) return links.block(hash)
  return (await isKnown(session.openClient().transaction(hash, { signal }))) ? links.tx(hash) : null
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
