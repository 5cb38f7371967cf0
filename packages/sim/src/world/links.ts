import {
  type Codec,
  decode,
  encode,
  type Message,
  messageCodec,
  type Request,
  type Response,
  requestCodec,
  required,
  responseCodec,
} from '@flexbft/core'
import type { Neighbours, Topic } from '@flexbft/network/gossip'
import { Phase } from './clock.js'
import type { SimNode } from './sim-node.js'
import type { Stage } from './stage.js'

export type Content =
  | Message
  | { readonly type: 'request'; readonly request: Request }
  | { readonly type: 'response'; readonly response: Response }
  /** The answer of a node that has no engine. */
  | { readonly type: 'denial' }
  | BundleContent
  | { readonly type: 'neighbours'; readonly neighbours: Neighbours }

export interface BundleContent {
  readonly type: 'bundle'
  readonly topic: Topic
  /** An encoded `Bundle`. */
  readonly bytes: Uint8Array
}

export const LOST = Number.POSITIVE_INFINITY

export interface Packet {
  readonly from: SimNode
  readonly to: SimNode
  content: Content
  /** `LOST` if it never arrives. */
  delayMs: number
  /** When a second copy arrives. */
  duplicateDelayMs: number
}

/** A fault or an adversary's hold on the network. It may change the content only of a corrupt sender. */
export type Tamper = (packet: Packet) => void

/** Who is connected to whom, and what happens to a packet on its way. */
export class Links {
  readonly tampers = new Set<Tamper>()
  /** Each sees every packet as it sets out, after the tampers. */
  readonly observers = new Set<(packet: Readonly<Packet>) => void>()
  /** Each is called when connections have been cut or mended. */
  readonly watchers = new Set<() => void>()
  /** By the sender's slot. Bytes are counted only when messages are encoded. */
  readonly sent: { messages: number; bytes: number }[] = []
  private readonly absent = new Set<number>()
  private readonly cuts = new Set<number>()
  private readonly worstMs: number[] = []

  constructor(
    private readonly stage: Stage,
    readonly nodes: readonly SimNode[],
  ) {}

  /** These two are never each other's peers. */
  remove(a: SimNode, b: SimNode): void {
    this.absent.add(this.pair(a, b)).add(this.pair(b, a))
  }

  exists(a: SimNode, b: SimNode): boolean {
    const areTwins = a.validator !== undefined && a.validator === b.validator
    return a !== b && !areTwins && (this.absent.size === 0 || !this.absent.has(this.pair(a, b)))
  }

  isConnected(a: SimNode, b: SimNode): boolean {
    return a.isUp && b.isUp && this.exists(a, b) && (this.cuts.size === 0 || !this.cuts.has(this.pair(a, b)))
  }

  peersOf(node: SimNode): SimNode[] {
    return this.nodes.filter((other) => this.isConnected(node, other))
  }

  /** Closes every connection between the two groups. */
  cut(one: readonly SimNode[], other: readonly SimNode[]): void {
    this.stage.trace('net', `cuts ${one.map(({ id }) => id)} off from ${other.map(({ id }) => id)}`)
    for (const a of one) {
      for (const b of other) {
        for (const pair of [this.pair(a, b), this.pair(b, a)]) {
          this.cuts.add(pair)
          this.worstMs[pair] = LOST
        }
      }
    }
    for (const watcher of this.watchers) watcher()
  }

  /** Opens again every connection that was cut. Unannounced, it is as if they had been open and lost everything. */
  mend(isAnnounced = true): void {
    const pairs = [...this.cuts]
    this.cuts.clear()
    if (pairs.length > 0) this.stage.trace('net', 'mends every cut')
    for (const watcher of this.watchers) watcher()
    for (const pair of isAnnounced ? pairs : []) {
      const { length } = this.nodes
      this.introduce(
        required(this.nodes[Math.floor(pair / length)], 'a node'),
        required(this.nodes[pair % length], 'a node'),
      )
    }
  }

  /** Tells `node` of its connection to `peer`, if it has one. */
  introduce(node: SimNode, peer: SimNode): void {
    const connect = (): void => {
      if (this.isConnected(node, peer)) node.engine?.onConnect(peer)
    }
    this.stage.clock.after(0, connect, node.process, Phase.arrival)
  }

  /** The longest that anything has taken on a link so far; `LOST` once it has lost a packet or been cut. */
  worstDelayMs(from: SimNode, to: SimNode): number {
    return this.worstMs[this.pair(from, to)] ?? 0
  }

  /** Counts against a link something that it never carried. */
  noteLoss(from: SimNode, to: SimNode): void {
    this.worstMs[this.pair(from, to)] = LOST
  }

  /** Returns how long the content will take to arrive. */
  carry<T extends Content>(from: SimNode, to: SimNode, content: T, deliver: (content: T) => void): number {
    const { clock, random, setup } = this.stage
    const delayMs = random.between(setup.delayMs[0], setup.delayMs[1])
    const packet: Packet = { from, to, content, delayMs, duplicateDelayMs: LOST }
    for (const tamper of this.tampers) tamper(packet)
    for (const observer of this.observers) observer(packet)

    const pair = this.pair(from, to)
    this.worstMs[pair] = Math.max(this.worstMs[pair] ?? 0, packet.delayMs)
    this.sent[from.slot] ??= { messages: 0, bytes: 0 }
    const tally = this.sent[from.slot] as { messages: number; bytes: number }
    tally.messages++
    const arriving = (setup.encode ? throughBytes(packet.content, tally) : packet.content) as T

    const arrive = (): void => deliver(arriving)
    if (packet.delayMs !== LOST) clock.after(packet.delayMs, arrive, to.process, Phase.arrival)
    if (packet.duplicateDelayMs !== LOST)
      clock.after(packet.duplicateDelayMs, arrive, to.process, Phase.arrival)
    return packet.delayMs
  }

  private pair(from: SimNode, to: SimNode): number {
    return from.slot * this.nodes.length + to.slot
  }
}

function throughBytes(content: Content, tally: { bytes: number }): Content {
  const copy = <T>(codec: Codec<T>, value: T): T => {
    const bytes = encode(codec, value)
    tally.bytes += bytes.length
    return decode(codec, bytes)
  }
  if (content.type === 'bundle') tally.bytes += content.bytes.length
  if (content.type === 'bundle' || content.type === 'neighbours' || content.type === 'denial') return content
  if (content.type === 'request') return { type: 'request', request: copy(requestCodec, content.request) }
  if (content.type === 'response')
    return { type: 'response', response: copy(responseCodec, content.response) }
  return copy(messageCodec, content)
}
