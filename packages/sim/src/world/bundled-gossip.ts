import {
  type Broadcast,
  broadcastCodec,
  DecodeError,
  decode,
  encode,
  type Message,
  type PeerId,
  sha256,
  type Verdict,
} from '@flexbft/core'
import {
  Bundler,
  bundleCodec,
  isBroadcast,
  LIMITS,
  type Neighbour,
  type Neighbours,
  NO_NEIGHBOURS,
  neighboursOf,
  TOPIC_OF,
  type Topic,
  topologyOf,
} from '@flexbft/network/gossip'
import { Phase, type Process } from './clock.js'
import type { BundleContent, Links } from './links.js'
import type { SimNode } from './sim-node.js'
import type { Stage } from './stage.js'

/** What gossip needs of the network around it. */
export interface GossipHost {
  /** Hands a message to the engine of `to`. */
  judge(from: SimNode, to: SimNode, message: Broadcast): Verdict
  /** What the sender's filters make of a message. */
  filter(from: SimNode, to: SimNode, message: Broadcast): Message | undefined
  /** For what a filter has put in a bundle that cannot hold it. */
  sendDirectly(from: SimNode, to: SimNode, message: Message): void
  punish(judge: SimNode, accused: SimNode, reason: string): void
}

/** What one process of a node keeps. */
interface Member {
  readonly process: Process
  readonly bundler: Bundler
  /** Gossipsub drops a bundle that it has seen, whatever became of it. */
  readonly seen: Set<string>
  /** The last that each connected peer said of its links, and its place among all such messages. */
  readonly told: Map<SimNode, { readonly neighbours: Neighbours; readonly order: number }>
}

const SERIAL_MAX = 2 ** 47

/** Runs the production `Bundler` in each node, over a gossipsub whose mesh is every connected peer. */
export class BundledGossip {
  private readonly members = new Map<SimNode, Member>()
  private readonly ids = new WeakMap<BundleContent, string>()
  private toldCount = 0

  constructor(
    private readonly stage: Stage,
    private readonly links: Links,
    private readonly host: GossipHost,
  ) {
    links.watchers.add(() => this.onLinksChanged())
  }

  /** Gives the node's present process its bundler. */
  join(node: SimNode): void {
    const { clock, random } = this.stage
    const { process } = node
    const earlier = this.members.get(node)
    if (earlier?.process === process) return
    if (earlier === undefined) {
      node.events.on('crashed', () => this.onLinksChanged())
      node.events.on('started', () => this.memberOf(node)?.bundler.reset())
    }

    const publish = (topic: Topic, bytes: Uint8Array): void => {
      if (process.state !== 'dead') this.spread(node, { type: 'bundle', topic, bytes }, [])
    }
    const bundler = new Bundler(publish, {
      monotonicMs: () => clock.nowMs,
      firstSerial: () => random.integer(0, SERIAL_MAX),
      after: (delayMs, task) => {
        const timer = clock.after(delayMs, task, process)
        return () => {
          timer.task = undefined
        }
      },
    })
    this.members.set(node, { process, bundler, seen: new Set(), told: new Map() })

    const keepAlive = (): void => {
      this.announceNeighbours(node)
      clock.after(LIMITS.keepAliveMs, keepAlive, process)
    }
    clock.after(LIMITS.keepAliveMs, keepAlive, process)
    this.onLinksChanged()
  }

  add(from: SimNode, message: Broadcast): void {
    if (this.links.peersOf(from).length === 0) return
    this.memberOf(from)?.bundler.add(TOPIC_OF[message.type], encode(broadcastCodec, message))
  }

  /** The node's engine has accepted a direct copy. */
  noteChecked(node: SimNode, message: Message): void {
    if (!isBroadcast(message)) return
    this.memberOf(node)?.bundler.noteDirect(message, encode(broadcastCodec, message))
  }

  /** Sends a bundle of one message, past the sender's bundler and filters. */
  inject(from: SimNode, to: SimNode, message: Broadcast): void {
    const serial = this.stage.random.integer(0, SERIAL_MAX)
    const bytes = encode(bundleCodec, { serial, messages: [encode(broadcastCodec, message)] })
    this.carry(from, to, { type: 'bundle', topic: TOPIC_OF[message.type], bytes })
  }

  private spread(from: SimNode, bundle: BundleContent, except: readonly PeerId[]): void {
    this.memberOf(from)?.seen.add(this.idOf(bundle))
    for (const to of this.links.peersOf(from)) {
      if (except.includes(to.id)) continue
      const sent = from.filters.size === 0 ? bundle : this.filtered(from, to, bundle)
      if (sent !== undefined) this.carry(from, to, sent)
    }
  }

  private filtered(from: SimNode, to: SimNode, bundle: BundleContent): BundleContent | undefined {
    const { serial, messages: originals } = decode(bundleCodec, bundle.bytes)
    const messages: Uint8Array[] = []
    for (const bytes of originals) {
      const message = this.host.filter(from, to, decode(broadcastCodec, bytes))
      if (message === undefined) continue
      if (isBroadcast(message) && TOPIC_OF[message.type] === bundle.topic)
        messages.push(encode(broadcastCodec, message))
      else this.host.sendDirectly(from, to, message)
    }
    return messages.length === 0 ? undefined : { ...bundle, bytes: encode(bundleCodec, { serial, messages }) }
  }

  private carry(from: SimNode, to: SimNode, bundle: BundleContent): void {
    this.links.carry(from, to, bundle, (arrived) => this.receive(from, to, arrived))
  }

  private receive(from: SimNode, to: SimNode, bundle: BundleContent): void {
    const member = this.memberOf(to)
    const id = this.idOf(bundle)
    if (member === undefined || member.seen.has(id)) return
    member.seen.add(id)
    if (to.engine === undefined) return

    try {
      const judge = (message: Broadcast): Verdict => this.host.judge(from, to, message)
      const result = member.bundler.receive(bundle.topic, bundle.bytes, neighbourOf(member, from), judge)
      if (result.type === 'offence') this.host.punish(to, from, `gossiped ${result.reason}`)
      if (result.type === 'forward') this.spread(to, bundle, [from.id, ...result.except])
    } catch (error) {
      if (!(error instanceof DecodeError)) throw error
      this.host.punish(to, from, `gossiped an undecodable message: ${error.message}`)
    }
  }

  private onLinksChanged(): void {
    for (const [node, { process, told }] of this.members) {
      for (const peer of told.keys()) if (!this.links.isConnected(node, peer)) told.delete(peer)
      this.stage.clock.after(0, () => this.announceNeighbours(node), process, Phase.arrival)
    }
  }

  private announceNeighbours(from: SimNode): void {
    const peers = this.links.peersOf(from)
    const full = neighboursOf(peers)
    const order = this.toldCount++
    for (const to of peers) {
      const neighbours = from.validator !== undefined && to.validator !== undefined ? full : NO_NEIGHBOURS
      this.links.carry(from, to, { type: 'neighbours', neighbours }, (arrived) => {
        const told = this.memberOf(to)?.told
        // A real stream keeps these in order.
        if (order < (told?.get(from)?.order ?? 0)) return
        told?.set(from, { neighbours: arrived.neighbours, order })
        this.updateTopology(to)
      })
    }
    this.updateTopology(from)
  }

  private updateTopology(node: SimNode): void {
    const member = this.memberOf(node)
    if (member === undefined) return
    const peers = this.links.peersOf(node).map((peer) => neighbourOf(member, peer))
    member.bundler.setTopology(topologyOf(node.validator, peers))
  }

  private memberOf(node: SimNode): Member | undefined {
    const member = this.members.get(node)
    return member?.process === node.process ? member : undefined
  }

  private idOf(bundle: BundleContent): string {
    const id = this.ids.get(bundle) ?? bundle.topic + sha256(bundle.bytes)
    this.ids.set(bundle, id)
    return id
  }
}

function neighbourOf({ told }: Member, peer: SimNode): Neighbour {
  return { peer, neighbours: told.get(peer)?.neighbours ?? NO_NEIGHBOURS }
}
