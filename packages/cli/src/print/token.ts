import { formatDuration } from '@flexbft/core'
import type { Balance, SentTransfer, TransferOptions } from '@flexbft/tools/token'
import { columns } from '../output.js'

export function balanceLines(found: Balance, rule: string): string[] {
  return columns([
    ['account', found.account],
    ['balance', found.balance],
    ['next sequence', found.sequence],
    ['as of', `height ${found.height} under ${rule} (${sourceOf(found.verified)})`],
    ...(found.verified
      ? [['time', `${new Date(found.time).toISOString()} (${formatAge(found.ageMs)} ago)`]]
      : []),
  ])
}

export function staleWarning(ageMs: number): string {
  const cause = 'the node is behind or holds back newer blocks, or the chain has stopped'
  return `warning: this balance is ${formatAge(ageMs)} old: ${cause}; ask another node`
}

export function transferLines(sent: SentTransfer, { wait, rule }: TransferOptions): string[] {
  return columns([
    wait
      ? ['committed', `at height ${sent.height} under ${rule} (${sourceOf(sent.verified)})`]
      : ['pending', 'not committed yet'],
    ['id', sent.id],
    ['from', `${sent.from} (sequence ${sent.sequence})`],
    ['to', sent.to],
    ['amount', sent.amount],
  ])
}

function sourceOf(verified: boolean): string {
  return verified ? 'proved against the genesis' : "the node's word; --genesis proves it"
}

function formatAge(ageMs: number): string {
  return ageMs < 1000 ? formatDuration(ageMs) : formatDuration(Math.round(ageMs / 1000) * 1000)
}
