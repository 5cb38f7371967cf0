/** Gossip carries bundles of messages, because its cost is by the message rather than by the byte. */
import { randomInt } from 'node:crypto'
import {
  type Broadcast,
  broadcastCodec,
  decode,
  encode,
  type Hash,
  type PeerId,
  signerOf,
  taggedHash,
  type Verdict,
} from '@flexbft/core'
import { LIMITS } from '../limits.js'
import { bundleCodec, TOPIC_OF, TOPICS, type Topic } from '../wire/formats.js'
import { type Neighbour, type Origin, type Topology, UNKNOWN_TOPOLOGY } from './topology.js'

export const PROMPT_INTERVAL_MS = 10
export const LAZY_INTERVAL_MS = 200
/** A bundle costs each peer several times what a direct message does, and these bring nobody any news. */
export const REDUNDANT_INTERVAL_MS = 3000

/** A message is remembered for one to two generations. After that, broadcasting it again gossips it again. */
export const GENERATION_MS = 4000
const GENERATION_SIZE = 16_384
/** How much that is old may ride along with what is new, beyond its equal, in a forwarded bundle. */
const OLD_BYTES_SLACK = 4096

/** What becomes of a bundle that has arrived. */
export type BundleResult =
  | { readonly type: 'forward'; readonly except: readonly PeerId[] }
  | { readonly type: 'drop' }
  | { readonly type: 'offence'; readonly reason: string }

const DROP: BundleResult = { type: 'drop' }

/** Its origin, when the handler has accepted a direct copy. `gossiped`: it has been through gossip here too. */
type SeenState = Origin | 'gossiped'

/** The topic counts, so that a known message on the wrong topic is still looked at, and refused. */
const idOf = (topic: Topic, message: Uint8Array): Hash => taggedHash(TOPICS.indexOf(topic), message)

/** The clock, the timers and the chance that a bundler uses. The simulator has its own. */
export interface BundlerRuntime {
  monotonicMs(): number
  /** Returns what cancels it. */
  after(delayMs: number, task: () => void): () => void
  /** Differs from node to node and from run to run, so that no two bundles have the same bytes. */
  firstSerial(): number
}

const systemRuntime: BundlerRuntime = {
  monotonicMs: () => performance.now(),
  after: (delayMs, task) => {
    const timer = setTimeout(task, delayMs)
    return () => clearTimeout(timer)
  },
  firstSerial: () => randomInt(2 ** 47),
}

function originOf(message: Broadcast): Origin {
  if (message.type === 'proposal') return 'everyone'
  // In a later epoch a signer's index is not the number by which validators know one another.
  return (message.epochId === undefined ? signerOf(message) : undefined) ?? 'unknown'
}

export class Bundler {
  private recent = new Map<Hash, SeenState>()
  private older = new Map<Hash, SeenState>()
  private rotatedAtMs: number

  private readonly queues = new Map<Topic, Map<Hash, Uint8Array>>()
  private queuedBytes = 0
  private serial: number
  private topology = UNKNOWN_TOPOLOGY
  private cancelTimer: (() => void) | undefined
  private flushScheduled = false

  constructor(
    private readonly publish: (topic: Topic, bundle: Uint8Array) => void,
    private readonly runtime: BundlerRuntime = systemRuntime,
  ) {
    this.rotatedAtMs = runtime.monotonicMs()
    this.serial = runtime.firstSerial()
  }

  /** Prompt bundles leave at once, then at most every 10 ms. The others are only a second copy, and can wait. */
  setTopology(topology: Topology): void {
    const before = this.topology.pace
    this.topology = topology
    if (topology.pace !== before && (topology.pace === 'prompt' || before === 'redundant')) this.flush()
  }

  add(topic: Topic, message: Uint8Array): void {
    const id = idOf(topic, message)
    if (this.stateOf(id) === 'gossiped') return
    const queue = this.queues.get(topic) ?? new Map<Hash, Uint8Array>()
    this.queues.set(topic, queue)
    if (queue.has(id)) return

    queue.set(id, message)
    this.queuedBytes += message.length
    if (this.queuedBytes >= LIMITS.bundleBytes) this.flush()
    else this.schedule()
  }

  /** For an accepted direct copy. Saves decoding and judging the message again when its gossiped copy arrives. */
  noteDirect(message: Broadcast, bytes: Uint8Array): void {
    const id = idOf(TOPIC_OF[message.type], bytes)
    if (this.stateOf(id) === undefined) this.remember(id, originOf(message))
  }

  /** A bundle is forwarded as it is only if all of it has been accepted. Otherwise its news goes into our own. */
  receive(
    topic: Topic,
    bundle: Uint8Array,
    sender: Neighbour,
    judge: (message: Broadcast) => Verdict,
  ): BundleResult {
    const news = new Map<Hash, Uint8Array>()
    /** Of the news that came directly as well. */
    const origins: Origin[] = []
    let newBytes = 0
    let allAccepted = true

    for (const bytes of decode(bundleCodec, bundle).messages) {
      const id = idOf(topic, bytes)
      const state = this.stateOf(id)
      if (state === 'gossiped' || news.has(id)) continue

      if (state === undefined) {
        const message = decode(broadcastCodec, bytes)
        if (TOPIC_OF[message.type] !== topic) {
          return { type: 'offence', reason: `a ${message.type} on the ${topic} topic` }
        }
        const verdict = judge(message)
        if (verdict === 'reject') return { type: 'offence', reason: `an invalid ${message.type}` }
        if (verdict === 'ignore') {
          allAccepted = false
          continue
        }
      } else {
        origins.push(state)
      }
      news.set(id, bytes)
      newBytes += bytes.length
    }
    if (news.size === 0) return DROP

    const except = origins.length === news.size ? this.topology.reachedDirectly(sender, origins) : []
    if (except === 'all') return DROP

    if (allAccepted && bundle.length <= 2 * newBytes + OLD_BYTES_SLACK) {
      for (const id of news.keys()) this.remember(id, 'gossiped')
      return { type: 'forward', except }
    }
    for (const bytes of news.values()) this.add(topic, bytes.slice())
    return DROP
  }

  /** Forgets everything: what one handler accepted, the next has not seen. */
  reset(): void {
    this.cancelTimer?.()
    this.cancelTimer = undefined
    this.queues.clear()
    this.queuedBytes = 0
    this.recent.clear()
    this.older.clear()
  }

  private schedule(): void {
    if (this.cancelTimer !== undefined || this.flushScheduled) return
    if (this.topology.pace !== 'prompt') {
      const delayMs = this.topology.pace === 'lazy' ? LAZY_INTERVAL_MS : REDUNDANT_INTERVAL_MS
      this.cancelTimer = this.runtime.after(delayMs, () => this.flush())
      return
    }
    this.flushScheduled = true
    void Promise.resolve().then(() => this.flush())
  }

  private flush(): void {
    this.cancelTimer?.()
    this.flushScheduled = false
    const pause = this.topology.pace === 'prompt' && this.queuedBytes > 0
    this.cancelTimer = pause ? this.runtime.after(PROMPT_INTERVAL_MS, () => this.flush()) : undefined

    for (const [topic, queue] of this.queues) {
      const unsent = [...queue].filter(([id]) => this.stateOf(id) !== 'gossiped')
      for (const [id] of unsent) this.remember(id, 'gossiped')
      while (unsent.length > 0) {
        const messages = unsent.splice(0, LIMITS.bundleMessagesMax).map(([, bytes]) => bytes)
        this.publish(topic, encode(bundleCodec, { serial: this.serial++, messages }))
      }
    }
    this.queues.clear()
    this.queuedBytes = 0
  }

  private stateOf(id: Hash): SeenState | undefined {
    const ageMs = this.runtime.monotonicMs() - this.rotatedAtMs
    if (ageMs >= GENERATION_MS || this.recent.size >= GENERATION_SIZE) {
      this.older = ageMs < 2 * GENERATION_MS ? this.recent : new Map()
      this.recent = new Map()
      this.rotatedAtMs += ageMs
    }
    return this.recent.get(id) ?? this.older.get(id)
  }

  private remember(id: Hash, state: SeenState): void {
    this.recent.set(id, state)
  }
}
