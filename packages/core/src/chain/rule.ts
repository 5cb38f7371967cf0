import { formatDuration, parseDurationMs } from '../encoding/duration.js'
import type { Power } from './units.js'

/** When a client calls a block committed. */
export type Rule =
  | { readonly kind: 'quorum'; readonly power: Power }
  | { readonly kind: 'sync'; readonly deltaMs: number }
  | { readonly kind: 'final'; readonly power: Power }

/** `n` and `qr`. A `Chain` is one. */
export interface Thresholds {
  readonly totalPower: Power
  readonly quorum: Power
}

export interface Tolerance {
  /** Safe while Byzantine and alive-but-corrupt power together is at most this. */
  readonly safeTo: Power
  /** Live while Byzantine power is at most this. */
  readonly liveTo: Power
}

export const DELTA_MS_MAX = 86_400_000

export class RuleError extends Error {
  override readonly name = 'RuleError'
}

export function defaultRule({ quorum }: Thresholds): Rule {
  return { kind: 'quorum', power: quorum }
}

/** Reads `quorum:3`, `quorum:90%`, `quorum:qr`, `final:n` or `sync:200ms`. Throws `RuleError`. */
export function parseRule(text: string, thresholds: Thresholds): Rule {
  const [, kind, argument = ''] = /^(quorum|sync|final)\s*:\s*(.*)$/.exec(text.trim().toLowerCase()) ?? []
  const shown = JSON.stringify(text.slice(0, 40))
  const { totalPower, quorum } = thresholds

  if (kind === 'sync') {
    const deltaMs = parseDurationMs(argument)
    if (deltaMs !== undefined && deltaMs >= 1 && deltaMs <= DELTA_MS_MAX) return { kind, deltaMs }
    throw new RuleError(`rule ${shown} needs a network delay from 1ms to 1d, such as sync:200ms or sync:2s`)
  }
  if (kind === 'quorum' || kind === 'final') {
    const power = parsePower(argument, thresholds)
    if (power !== undefined && power >= quorum && power <= totalPower) return { kind, power }
    const cause = power === undefined ? 'needs a voting power' : `asks for ${power} of ${totalPower} votes`
    throw new RuleError(
      `rule ${shown} ${cause}, and this chain certifies blocks with ${quorum}; use ${kind}:${quorum} to ${kind}:${totalPower}`,
    )
  }
  throw new RuleError(
    `unknown rule ${shown}; use quorum:${quorum}, sync:200ms or final:${totalPower}, for example`,
  )
}

export function formatRule(rule: Rule): string {
  return rule.kind === 'sync' ? `sync:${formatDuration(rule.deltaMs)}` : `${rule.kind}:${rule.power}`
}

export function toleranceOf(rule: Rule, { totalPower: n, quorum: qr }: Thresholds): Tolerance {
  switch (rule.kind) {
    case 'quorum':
      return { safeTo: rule.power + qr - n - 1, liveTo: n - rule.power }
    case 'sync':
      return { safeTo: qr - 1, liveTo: n - qr }
    case 'final':
      return { safeTo: 2 * rule.power - n - 1, liveTo: n - rule.power }
  }
}

/** How long an undisturbed period must last for a client that believes in this delay. */
export function quietPeriodMs(deltaMs: number): number {
  return 2 * deltaMs
}

export function parsePower(text: string, { totalPower, quorum }: Thresholds): Power | undefined {
  if (text === 'qr') return quorum
  if (text === 'n') return totalPower
  if (/^\d{1,15}$/.test(text)) return Number(text)

  const [, whole, fraction = ''] = /^(\d{1,3})(?:\.(\d{1,6}))?\s*%$/.exec(text) ?? []
  if (whole === undefined) return undefined
  const scale = 100n * 10n ** BigInt(fraction.length)
  return Number((BigInt(whole + fraction) * BigInt(totalPower) + scale - 1n) / scale)
}
