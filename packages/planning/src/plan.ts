/** From a belief about faults to the rules that suit it. All in closed form, since power can run to billions. */
import type { Power, Rule, Thresholds } from '@flexbft/core'

/** The most voting power that a client thinks can be faulty. `total` includes `byzantine`. */
export interface Belief {
  readonly byzantine: Power
  readonly total: Power
}

export interface Plan {
  /** The least `qc`. */
  readonly quorum: Power | null
  readonly sync: boolean
  /** The least `q`. */
  readonly final: Power | null
}

export interface PowerRange {
  readonly least: Power
  readonly most: Power
}

/** The `qr` that a genesis with this total power may have. */
export function possibleQuorums(totalPower: Power): PowerRange {
  return { least: Math.floor(totalPower / 2) + 1, most: totalPower }
}

/** Past this many total faults the chain can fork at `quorum:qr`, and a `final` rule may then stall for good. */
export function forkFreeTo({ totalPower: n, quorum: qr }: Thresholds): Power {
  return 2 * qr - n - 1
}

/** The least rule of each kind that is safe against this many total faults, live or not. */
export function safeRules({ totalPower: n, quorum: qr }: Thresholds, total: Power): Plan {
  const qc = Math.max(qr, total + n - qr + 1)
  const q = Math.max(qr, Math.ceil((total + n + 1) / 2))
  return { quorum: qc <= n ? qc : null, sync: total < qr, final: q <= n ? q : null }
}

/** The least rule of each kind that is both safe and live. A stricter one is never more live. */
export function planFor(thresholds: Thresholds, { byzantine, total }: Belief): Plan {
  const safe = safeRules(thresholds, total)
  const isLive = (power: Power | null): boolean =>
    power !== null && power <= thresholds.totalPower - byzantine
  return {
    quorum: isLive(safe.quorum) ? safe.quorum : null,
    sync: safe.sync && isLive(thresholds.quorum),
    final: isLive(safe.final) && total <= forkFreeTo(thresholds) ? safe.final : null,
  }
}

/** Every `qr` at which some rule of this kind is safe and live; null if there is none. */
export function quorumsServing(
  kind: Rule['kind'],
  totalPower: Power,
  { byzantine, total }: Belief,
): PowerRange | null {
  const needed = {
    quorum: total + byzantine + 1,
    sync: total + 1,
    final: Math.ceil((total + totalPower + 1) / 2),
  }
  const least = Math.max(possibleQuorums(totalPower).least, needed[kind])
  const most = totalPower - byzantine
  return least <= most ? { least, most } : null
}
