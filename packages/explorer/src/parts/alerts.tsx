/** What a visitor must know before believing the rest of the page. */
import type { Commit, replies, ViolationError } from '@flexbft/client'
import type { VNode } from 'preact'
import { useMemo, useState } from 'preact/hooks'
import { escapeInvisible, formatCount, shortHash } from '../format.js'
import { isUnreachable, type Problem } from '../model/problem.js'
import type { Session } from '../model/session.js'
import { hrefs } from '../route.js'
import { Alert } from './alert.js'
import { ForkAlert } from './fork-alert.js'

export function Alerts({
  session,
  problem,
}: {
  session: Session | undefined
  problem: Problem | undefined
}): VNode {
  const lastPoll = session?.lastPoll
  const misbehaviour = session?.misbehaviour
  const current = problem
    ? []
    : (lastPoll?.status.problems ?? []).filter(({ code }) => code !== misbehaviour?.code)
  return (
    <div class="alerts">
      {problem && <OutageAlert problem={problem} sinceMs={lastPoll?.atMs} />}
      {session?.violations.map((violation) => (
        <RevertAlert key={violation.first.rule + violation.first.hash} violation={violation} />
      ))}
      {session && lastPoll && <ForkAlert context={{ session, lastPoll }} />}
      {misbehaviour && <ProblemAlert key={misbehaviour.message} problem={misbehaviour} />}
      {current.map((one, index) => (
        <ProblemAlert
          key={`${one.code} ${index - current.findIndex(({ code }) => code === one.code)}`}
          problem={one}
        />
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

/** One of the node's reasons that it, the chain or a rule is stuck. */
function ProblemAlert({
  problem: { severity, message, remedy },
}: {
  problem: replies.Problem
}): VNode | null {
  const [isDismissed, setDismissed] = useState(false)
  if (isDismissed) return null
  // Many messages hold a count that changes with each poll, which a screen reader should not repeat.
  const title = <span aria-live="off">{escapeInvisible(message)}</span>
  return (
    <Alert tone={severity === 'problem' ? 'bad' : 'warn'} title={title} onDismiss={() => setDismissed(true)}>
      {escapeInvisible(remedy)}
    </Alert>
  )
}

function RevertAlert({ violation: { first, second } }: { violation: ViolationError }): VNode | null {
  const [isDismissed, setDismissed] = useState(false)
  if (isDismissed) return null
  return (
    <Alert
      tone="bad"
      title={`A commit under ${first.rule} was reverted.`}
      onDismiss={() => setDismissed(true)}
    >
      This browser verified both <ProvedBlock commit={first} /> and <ProvedBlock commit={second} />, and they
      conflict. That rule's assumption is false on this chain: choose a stricter one.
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
