/**
 * Which honest validators count as faults for one attestation. One does only while the protocol says so: while a
 * relay between it and the attester is later than Δ, or after one was lost or either of them restarted, until they
 * have heard each other again. A pause is a delay like any other.
 */

import type { Broadcast, View } from '@flexbft/core'
import { required } from '@flexbft/core'
import { type Links, LOST, type Packet } from '../world/links.js'
import type { SimNode } from '../world/sim-node.js'
import type { Stage } from '../world/stage.js'
import { isRelay, viewOf } from './sighted.js'
import type { Window } from './windows.js'

interface Transfer {
  readonly sentMs: number
  readonly arrivedMs: number
}

interface Direction {
  /** `view` is the latest that it could bear on. */
  readonly relays: (Transfer & { readonly view: View })[]
  /** Reports and repairs, which hold all that their sender knows of its view. */
  readonly summaries: Transfer[]
}

interface Interval {
  readonly fromMs: number
  untilMs: number
}

interface Life {
  readonly pauses: Interval[]
  /** With no engine. `view` is the latest in which it had sent a vote or a status by then. */
  readonly outages: (Interval & { readonly view: View })[]
  signedView: View
}

export class Timeliness {
  private readonly directions = new Map<number, Direction>()
  private readonly lives = new Map<SimNode, Life>()

  constructor(
    private readonly stage: Stage,
    private readonly links: Links,
  ) {
    links.observers.add((packet) => this.onPacket(packet))
  }

  /** For each honest validator. */
  watch(node: SimNode): void {
    const { clock } = this.stage
    const life: Life = { pauses: [], outages: [], signedView: 0 }
    const end = (intervals: readonly Interval[]): void => {
      for (const interval of intervals) interval.untilMs = Math.min(interval.untilMs, clock.nowMs)
    }
    this.lives.set(node, life)

    node.events.on('paused', () => life.pauses.push({ fromMs: clock.nowMs, untilMs: LOST }))
    node.events.on('resumed', () => end(life.pauses))
    node.events.on('started', () => end(life.outages))
    node.events.on('stopped', () => {
      end(life.pauses)
      life.outages.push({ fromMs: clock.nowMs, untilMs: LOST, view: life.signedView })
    })
    node.events.on('broadcast', (message, _, missed) => this.onBroadcast(node, life, message, missed))
    node.events.on('repaired', (peer, askedAtMs) =>
      this.direction(peer, node).summaries.push({ sentMs: askedAtMs, arrivedMs: clock.nowMs }),
    )
  }

  faultsFor(window: Window, deltaMs: number): SimNode[] {
    return [...this.lives.keys()].filter(
      (other) => other !== window.node && this.isFault(other, window, deltaMs),
    )
  }

  private isFault(other: SimNode, { node, block, lockedAtMs }: Window, deltaMs: number): boolean {
    const endMs = lockedAtMs + 2 * deltaMs
    const isLate = (from: SimNode, to: SimNode): boolean => {
      let lostAtMs: number | undefined
      for (const relay of this.direction(from, to).relays) {
        if (relay.sentMs > endMs) break
        if (relay.view < block.view) continue
        const handledMs = this.handledAtMs(to, relay)
        // The attester has to look in its queue before it signs, so its own pauses excuse nothing.
        const reachedMs = to === node ? relay.arrivedMs : handledMs
        if (handledMs === LOST) lostAtMs = relay.sentMs
        else if (reachedMs > relay.sentMs + deltaMs && reachedMs >= lockedAtMs) return true
      }
      return lostAtMs !== undefined && this.heardAtMs(from, to, lostAtMs) >= lockedAtMs
    }

    const hadForgotten = this.lifeOf(node).outages.some(
      ({ fromMs }) => fromMs <= lockedAtMs && this.heardAtMs(other, node, fromMs) >= lockedAtMs,
    )
    // A relay is not sent back to the peer that it came from, which may have restarted within Δ.
    const forgets = this.lifeOf(other).outages.some(
      ({ fromMs, view }) => view <= block.view && this.heardAtMs(node, other, fromMs) >= lockedAtMs - deltaMs,
    )
    return hadForgotten || forgets || isLate(node, other) || isLate(other, node)
  }

  /** When `to` had first handled a summary that `from` made after `sinceMs`. */
  private heardAtMs(from: SimNode, to: SimNode, sinceMs: number): number {
    const later = this.direction(from, to).summaries.filter(({ sentMs }) => sentMs > sinceMs)
    return later.reduce((firstMs, summary) => Math.min(firstMs, this.handledAtMs(to, summary)), LOST)
  }

  private handledAtMs(node: SimNode, { sentMs, arrivedMs }: Transfer): number {
    const { pauses, outages } = this.lifeOf(node)
    const pause = pauses.find(({ fromMs, untilMs }) => fromMs <= arrivedMs && arrivedMs < untilMs)
    const atMs = pause?.untilMs ?? arrivedMs
    return outages.some(({ fromMs, untilMs }) => fromMs <= atMs && sentMs <= untilMs) ? LOST : atMs
  }

  private onPacket({ from, to, content, delayMs }: Packet): void {
    if (!this.lives.has(from) || !this.lives.has(to)) return
    const sentMs = this.stage.clock.nowMs
    const arrivedMs = sentMs + delayMs
    if (isRelay(content))
      this.direction(from, to).relays.push({ sentMs, arrivedMs, view: Math.max(from.view, viewOf(content)) })
    // It may have waited for a write, so it tells of the time when it was signed.
    if (content.type === 'report' && content.report.signer === from.validator)
      this.direction(from, to).summaries.push({ sentMs: sentMs - this.writeWaitMs(from, sentMs), arrivedMs })
  }

  private writeWaitMs(node: SimNode, sentMs: number): number {
    const writesMs = 2 * this.stage.setup.syncWriteMs[1]
    const pause = this.lifeOf(node).pauses.find(({ untilMs }) => untilMs >= sentMs - writesMs)
    return writesMs + (pause === undefined ? 0 : sentMs - pause.fromMs)
  }

  private onBroadcast(node: SimNode, life: Life, message: Broadcast, missed: readonly SimNode[]): void {
    if (message.type === 'vote') life.signedView = Math.max(life.signedView, message.vote.block.view)
    if (message.type === 'status') life.signedView = Math.max(life.signedView, message.status.view)
    if (!isRelay(message)) return

    const lost = {
      sentMs: this.stage.clock.nowMs,
      arrivedMs: LOST,
      view: Math.max(node.view, viewOf(message)),
    }
    for (const to of missed) if (this.lives.has(to)) this.direction(node, to).relays.push(lost)
  }

  private lifeOf(node: SimNode): Life {
    return required(this.lives.get(node), "the node's history")
  }

  private direction(from: SimNode, to: SimNode): Direction {
    const key = from.slot * this.links.nodes.length + to.slot
    const direction = this.directions.get(key) ?? { relays: [], summaries: [] }
    this.directions.set(key, direction)
    return direction
  }
}
