/** A fork that undid commits, held still: the live chain moves past it in seconds. */
import { formatRule } from '@flexbft/client'
import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import { formatCount, plural } from '../format.js'
import { forkColumnsOf } from '../model/columns.js'
import { committedIn, type Fork } from '../model/forks.js'
import type { PageContext } from '../model/page-context.js'
import { Alert } from './alert.js'
import { BlockRows, useSlots } from './block-rows.js'

/** The newest such fork. Dismissing it dismisses the older ones too. */
export function ForkAlert({ context }: { context: Pick<PageContext, 'session' | 'lastPoll'> }): VNode | null {
  const { session, lastPoll } = context
  const quorumOf = ([first]: Fork): number => session.sets.of(first).quorum
  const slots = useSlots()
  // A fork can turn out to be longer at either end, so it is known by any of its blocks.
  const [dismissed, setDismissed] = useState<ReadonlySet<string>>(new Set())
  const isNews = (fork: Fork): boolean =>
    committedIn(fork, quorumOf(fork)) > 0 && !fork.some(({ hash }) => dismissed.has(hash))

  const fork = lastPoll.forks.find(isNews)
  if (fork === undefined) return null
  const quorum = quorumOf(fork)
  const rule = formatRule({ kind: 'quorum', power: quorum })
  const [{ height, parentHash }] = fork
  const isWhole = lastPoll.besideForks.some(({ hash }) => hash === parentHash)
  const place = isWhole ? `after block ${formatCount(height - 1)}` : `before block ${formatCount(height)}`
  const dismiss = (): void => setDismissed(new Set(lastPoll.forks.flat().map(({ hash }) => hash)))
  const drawing = (
    <div class="fork-drawing" style={{ '--slots': slots }}>
      <BlockRows context={context} columns={forkColumnsOf(fork, lastPoll.besideForks, slots)} />
    </div>
  )
  return (
    <Alert tone="bad" title={`The chain forked ${place}.`} onDismiss={dismiss} figure={drawing}>
      By this node's word, the upper branch won. The lower was abandoned, though {rule} had committed{' '}
      {plural(committedIn(fork, quorum), 'block')} of it.
    </Alert>
  )
}
