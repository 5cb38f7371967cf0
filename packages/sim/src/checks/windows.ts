/** Each attestation is held against when the relay was written, and when bad news reached the signer's socket. */
import { type BlockId, type Hash, parentOf, type View } from '@flexbft/core'
import { type Links, LOST, type Packet } from '../world/links.js'
import type { SimNode } from '../world/sim-node.js'
import { type Stage, showBlock } from '../world/stage.js'
import { Exchange } from './exchange.js'
import { blocksOf, isValid, type Relay, relaysIn, viewOf } from './sighted.js'

/** A node's clock has an origin of its own, so its differences round otherwise than the world's. */
const ROUNDING_MS = 1e-6

/** An attestation that an honest validator signed. */
export interface Window {
  readonly node: SimNode
  readonly block: BlockId
  readonly lockedAtMs: number
  readonly durationMs: number
}

/** What one run of the engine has relayed and been sent. Each time is the earliest. */
class Traffic {
  readonly relayedAtMs = new Map<Hash, number[]>()
  readonly sightings = new Map<Hash, { readonly block: BlockId; readonly atMs: number }>()
  readonly begunAtMs = new Map<View, number>()
  readonly provedAtMs = new Map<View, number[]>()
  readonly enteredAtMs = new Map<View, number>()
}

export class WindowWatch {
  private readonly exchange: Exchange
  private traffic = new Traffic()

  constructor(
    private readonly stage: Stage,
    links: Links,
    private readonly node: SimNode,
    private readonly windows: Window[],
  ) {
    const { clock } = stage
    this.exchange = new Exchange(stage, node)
    links.observers.add((packet) => {
      if (packet.to === node && packet.delayMs !== LOST && node.engine !== undefined) this.onPacket(packet)
    })
    node.events.on('stopped', () => {
      this.traffic = new Traffic()
    })
    node.events.on('started', (engine) =>
      engine.events.on('view', ({ view }) => this.traffic.enteredAtMs.set(view, clock.nowMs)),
    )
    node.events.on('broadcast', (message, isWritten) => {
      if (message.type !== 'proposal' || !isWritten) return
      const { header } = message.proposal
      if (header.parentView === header.view) add(this.traffic.relayedAtMs, parentOf(header).hash, clock.nowMs)
    })
    node.events.on('signed', (statement) => {
      if (statement.type === 'attestation') this.onAttested(statement.block, statement.durationMs)
    })
  }

  private onPacket({ content, delayMs }: Packet): void {
    const atMs = this.stage.clock.nowMs + delayMs
    for (const relay of relaysIn(content)) this.onArrival(relay, atMs)
  }

  private onArrival(relay: Relay, atMs: number): void {
    const { sightings, begunAtMs, provedAtMs } = this.traffic
    const view = viewOf(relay)
    if (relay.type === 'equivocation') {
      if (isValid(this.stage, relay)) add(provedAtMs, view, atMs)
      return
    }

    const begins = atMs < (begunAtMs.get(view) ?? LOST)
    const blocks = blocksOf(relay).filter(
      (block) => block.view === view && atMs < (sightings.get(block.hash)?.atMs ?? LOST),
    )
    if ((!begins && blocks.length === 0) || !isValid(this.stage, relay)) return
    if (begins) begunAtMs.set(view, atMs)
    for (const block of blocks) sightings.set(block.hash, { block, atMs })
  }

  private onAttested(block: BlockId, durationMs: number): void {
    const { stage, node, exchange } = this
    const relays = this.traffic.relayedAtMs.get(block.hash) ?? []
    const lockedAtMs = relays.find((atMs) => exchange.outOfTouchSince(atMs) === undefined)
    const fault =
      lockedAtMs === undefined
        ? 'it had not relayed its certificate to every connected validator while in touch'
        : this.disturbance(block, lockedAtMs + durationMs - ROUNDING_MS)

    if (fault !== undefined)
      stage.violate('window', `${node.id} attests ${showBlock(block)} for ${durationMs} ms, but ${fault}`)
    if (lockedAtMs !== undefined) this.windows.push({ node, block, lockedAtMs, durationMs })
  }

  private disturbance(block: BlockId, endMs: number): string | undefined {
    const { clock, transcript } = this.stage
    const { sightings, begunAtMs, provedAtMs, enteredAtMs } = this.traffic
    if (endMs > clock.nowMs) return 'that long has not passed'
    if (endMs > (this.exchange.outOfTouchSince(clock.nowMs) ?? LOST)) return 'it is still out of touch'

    for (const [view, atMs] of begunAtMs) {
      if (view > block.view && atMs < endMs) return `view ${view} was shown to it at ${atMs.toFixed(1)} ms`
    }
    // A proof for a view that the validator has not reached tells it nothing.
    const sinceMs = enteredAtMs.get(block.view) ?? 0
    const provedMs = provedAtMs.get(block.view)?.find((atMs) => atMs > sinceMs && atMs < endMs)
    if (provedMs !== undefined) return `proof of an equivocation came at ${provedMs.toFixed(1)} ms`

    for (const { block: rival, atMs } of sightings.values()) {
      const matters = rival.view === block.view && rival.height >= block.height && atMs < endMs
      if (matters && !transcript.extends(rival, block))
        return `${showBlock(rival)} came at ${atMs.toFixed(1)} ms`
    }
    return undefined
  }
}

function add<K>(times: Map<K, number[]>, key: K, atMs: number): void {
  const known = times.get(key)
  if (known === undefined) times.set(key, [atMs])
  else known.push(atMs)
}
