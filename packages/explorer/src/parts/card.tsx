/** The frame of every panel, and the small pieces that say how far to trust what is in it. */
import { formatRule, type Rule } from '@flexbft/client'
import type { ComponentChildren, VNode } from 'preact'
import { useId } from 'preact/hooks'
import { isUnreachable, type Problem } from '../model/problem.js'

const SOURCES = {
  verified: { label: 'Verified here', hint: 'This browser checked the signatures against the genesis.' },
  word: { label: "Node's word", hint: 'The node says so; nothing here proves it.' },
}

export type Source = keyof typeof SOURCES

interface CardProps {
  readonly title: string
  readonly source?: Source | undefined
  readonly aside?: ComponentChildren
  readonly children: ComponentChildren
}

export function Card({ title, source, aside, children }: CardProps): VNode {
  const id = useId()
  return (
    <section class="card" aria-labelledby={id}>
      <div class="card-head">
        <h2 id={id}>{title}</h2>
        {source && <Badge source={source} />}
        {aside}
      </div>
      {children}
    </section>
  )
}

export function Badge({ source, label }: { source: Source; label?: string }): VNode {
  return (
    <span class={`badge ${source}`} title={SOURCES[source].hint}>
      {source === 'verified' && <CheckIcon />}
      {label ?? SOURCES[source].label}
    </span>
  )
}

export function CheckIcon(): VNode {
  return (
    <svg class="icon" viewBox="0 0 16 16" aria-hidden="true">
      <path d="M3 8.5l3.5 3.5L13 4.5" />
    </svg>
  )
}

export function RuleName({ rule }: { rule: Rule }): VNode {
  return <span class={`rule-name ${rule.kind}`}>{formatRule(rule)}</span>
}

export function Empty({ children }: { children: ComponentChildren }): VNode {
  return <p class="empty">{children}</p>
}

/** In place of an answer that has not come. */
export function Pending({ problem }: { problem: Problem | undefined }): VNode {
  if (problem === undefined) return <Empty>Asking the node…</Empty>
  if (isUnreachable(problem)) return <Empty>The node does not answer. Trying again…</Empty>
  if (problem.code === 'invalid') return <Empty>The node's answer failed its check: {problem.message}.</Empty>
  return <Empty>The node says: {problem.message}.</Empty>
}

export function Facts({ rows }: { rows: Readonly<Record<string, ComponentChildren>> }): VNode {
  return (
    <dl class="facts">
      {Object.entries(rows).map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  )
}
