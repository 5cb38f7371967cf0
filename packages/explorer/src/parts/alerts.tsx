/** What a visitor must know before believing the rest of the page. */
import type { Commit, replies, ViolationError } from '@flexbft/client'
import type { ComponentChildren, VNode } from 'preact'
import { useMemo, useState } from 'preact/hooks'
import { escapeInvisible, formatAge, formatCount, shortHash } from '../format.js'
import { isUnreachable, type Problem } from '../model/problem.js'
import type { Session } from '../model/session.js'
import { hrefs } from '../route.js'

export function hasStalled({ headAgeMs, timeoutMs }: replies.StatusReply): boolean {
  // The timeout grows while views fail, so it cannot be the only measure.
  return headAgeMs > Math.min(3 * timeoutMs, 30_000)
}

export function Alerts({
  session,
  problem,
}: {
  session: Session | undefined
  problem: Problem | undefined
}): VNode {
  const lastPoll = session?.lastPoll
  return (
    <div class="alerts">
      {problem && <OutageAlert problem={problem} sinceMs={lastPoll?.atMs} />}
      {!problem && lastPoll && <NodeAlert status={lastPoll.status} />}
      {session?.violations.map((violation) => (
        <RevertAlert key={violation.first.rule + violation.first.hash} violation={violation} />
      ))}
    </div>
  )
}

function OutageAlert({ problem, sinceMs }: { problem: Problem; sinceMs: number | undefined }): VNode {
  const age = sinceMs && ` What you see is from ${new Date(sinceMs).toLocaleTimeString()}.`
  if (isUnreachable(problem)) {
    return (
      <Alert tone="bad" title="The node does not answer.">
        This page keeps trying.{age}
      </Alert>
    )
  }
  if (problem.code === 'invalid') {
    return (
      <Alert tone="bad" title="The node's answer was refused:">
        {problem.message}. If it runs another chain now, reload the page.{age}
      </Alert>
    )
  }
  return (
    <Alert tone="warn" title="The node cannot serve the chain:">
      {problem.message}. This page keeps trying.{age}
    </Alert>
  )
}

function NodeAlert({ status }: { status: replies.StatusReply }): VNode | null {
  const { divergence, syncing, height, knownHeight, headAgeMs } = status
  if (divergence) {
    return (
      <Alert tone="bad" title={`This node's app disagrees with block ${formatCount(divergence.height)}:`}>
        {escapeInvisible(divergence.reason)}
      </Alert>
    )
  }
  if (syncing) {
    return (
      <Alert tone="warn" title="This node is catching up.">
        <span aria-live="off">
          It has {formatCount(height)} of {formatCount(knownHeight)} blocks.
        </span>
      </Alert>
    )
  }
  if (!hasStalled(status)) return null
  return (
    <Alert tone="warn" title="No new blocks.">
      This node has seen none for <span aria-live="off">{formatAge(headAgeMs)}</span>. The chain has stopped
      or the node is cut off; <code>flexbft doctor</code> says which.
    </Alert>
  )
}

function RevertAlert({ violation: { first, second } }: { violation: ViolationError }): VNode | null {
  const [isDismissed, setDismissed] = useState(false)
  if (isDismissed) return null
  return (
    <Alert tone="bad" title={`A commit under ${first.rule} was reverted.`}>
      This browser verified both <ProvedBlock commit={first} /> and <ProvedBlock commit={second} />, and they
      conflict. That rule's assumption is false on this chain: choose a stricter one.{' '}
      <button type="button" class="plain" onClick={() => setDismissed(true)}>
        Dismiss
      </button>
    </Alert>
  )
}

/** The file is a reply of `/v1/commit`, which `flexbft verify` checks. */
function ProvedBlock({ commit: { height, hash, proof } }: { commit: Commit }): VNode {
  const file = useMemo(() => URL.createObjectURL(new Blob([JSON.stringify({ height, hash, proof })])), [hash])
  return (
    <>
      <a href={hrefs.block(hash)}>block {formatCount(height)}</a> (<code>{shortHash(hash)}</code>,{' '}
      <a href={file} download={`commit-${height}-${shortHash(hash)}.json`}>
        save proof
      </a>
      )
    </>
  )
}

export function Alert(props: { tone: 'bad' | 'warn'; title: string; children: ComponentChildren }): VNode {
  return (
    <p class={`alert ${props.tone}`} role="alert">
      <strong>{props.title}</strong> {props.children}
    </p>
  )
}
