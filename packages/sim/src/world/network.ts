import {
  type Broadcast,
  broadcastCodec,
  encode,
  FEATURES,
  type Message,
  needsEpochs,
  type PeerId,
  type Request,
  type Response,
  required,
  sha256,
  type Transport,
  type Verdict,
} from '@flexbft/core'
import { BundledGossip } from './bundled-gossip.js'
import { type Links, LOST } from './links.js'
import type { SimNode } from './sim-node.js'
import type { Stage } from './stage.js'

const REQUEST_TIMEOUT_MS = 3000
const NO_ANSWER = new Error('the peer did not answer')
const SEEN = -1

/** For each node's slot: when a gossiped message will first reach it, or `SEEN`. */
type Rumour = number[]

/** Fills the engine's `Transport`: direct copies, gossip through nodes that accept, and requests. */
export class Network {
  /** While one of these holds of a link to a validator, it takes no direct copy of a broadcast, and the sender is told. */
  readonly congested = new Set<(from: SimNode, to: SimNode) => boolean>()
  private readonly rumours = new Map<string, Rumour>()
  /** Whom each node counts as validators, and so sends direct copies to. */
  private readonly validatorKeys = new Map<SimNode, ReadonlySet<string>>()
  private readonly byId = new Map<PeerId, SimNode>()
  /** Takes the place of the flood when gossip is bundled. */
  private readonly bundles: BundledGossip | undefined

  constructor(
    private readonly stage: Stage,
    private readonly links: Links,
  ) {
    if (!stage.setup.gossip || !stage.setup.bundled) return
    this.bundles = new BundledGossip(stage, links, {
      judge: (from, to, message) => this.judge(from, to, message),
      filter: (from, to, message) => this.filter(from, to, message),
      sendDirectly: (from, to, message) => this.carry(from, to, message),
      punish: (judge, accused, reason) => this.punish(judge, accused, reason),
    })
  }

  /** For the node's present process, and silent once that has died. */
  transportOf(node: SimNode): Transport {
    const { process } = node
    this.byId.set(node.id, node)
    this.bundles?.join(node)
    return {
      peers: () => {
        const peers = this.links.peersOf(node)
        return node.features.length > 0 ? peers : peers.map(({ id, validator }) => ({ id, validator }))
      },
      broadcast: (message, except) =>
        process.state === 'dead' ? undefined : this.broadcast(node, message, except),
      send: (peers, message) => {
        if (process.state === 'dead') return
        this.publish(node, message)
        for (const to of peers.flatMap((id) => this.byId.get(id) ?? [])) {
          if (this.links.isConnected(node, to)) this.send(node, to, message)
        }
      },
      request: <T extends Request>(peer: PeerId, request: T) =>
        this.request(node, this.byId.get(peer), request) as Promise<Extract<Response, { type: T['type'] }>>,
      penalize: (peer, reason) => this.punish(node, required(this.byId.get(peer), 'the peer'), reason),
      setNeeds: ({ validatorKeys }) => void this.validatorKeys.set(node, validatorKeys),
    }
  }

  /** Sends what no engine gave, past the sender's filters. */
  inject(from: SimNode, to: SimNode, message: Message): void {
    if (!from.isCorrupt) throw new Error(`${from.id} is honest, and sends only what its engine gives`)
    this.publish(from, message)
    if (to.isUp) this.carry(from, to, message)
  }

  /** As `inject`, but by gossip: if `to` accepts the message it forwards it, unless the run has no gossip. */
  injectGossip(from: SimNode, to: SimNode, message: Broadcast): void {
    if (!from.isCorrupt) throw new Error(`${from.id} is honest, and gossips only what its engine gives`)
    this.publish(from, message)
    if (!to.isUp) return
    if (this.bundles !== undefined) this.bundles.inject(from, to, message)
    else if (!this.stage.setup.gossip) this.carry(from, to, message)
    else {
      // Gossip tells messages apart by their bytes, and an adversary can put one signature in many.
      this.flood(from, to, message, this.rumourAt(sha256(encode(broadcastCodec, message))), false)
    }
  }

  private broadcast(from: SimNode, message: Broadcast, except: PeerId | undefined): string | undefined {
    this.publish(from, message)
    const rumour = this.stage.setup.gossip && this.bundles === undefined ? this.rumourOf(message) : undefined
    // Gossip drops what it has carried before, so a repeat reaches the validators alone.
    const fresh = rumour?.[from.slot] === SEEN ? undefined : rumour
    if (fresh !== undefined) fresh[from.slot] = SEEN

    let failure: string | undefined
    const missed: SimNode[] = []
    for (const to of this.links.nodes) {
      if (!this.links.isConnected(from, to)) {
        if (to !== from) missed.push(to)
        continue
      }
      const isValidator = this.validatorKeys.get(from)?.has(to.key ?? '') ?? to.validator !== undefined
      const isDirect = isValidator && to.id !== except
      if (isDirect && this.isCongested(from, to)) {
        failure ??= `the backlog to validator ${to.validator} is full`
        this.links.noteLoss(from, to)
        missed.push(to)
      } else if (isDirect) this.send(from, to, message, fresh, true)
      else if (fresh !== undefined) this.gossip(from, to, message, fresh)
    }
    this.bundles?.add(from, message)
    from.events.emit('broadcast', message, failure === undefined, missed)
    return failure
  }

  private isCongested(from: SimNode, to: SimNode): boolean {
    return this.congested.size > 0 && [...this.congested].some((holds) => holds(from, to))
  }

  /** A copy that another is sure to beat would be dropped unread, so it is left out. */
  private gossip(from: SimNode, to: SimNode, message: Message, rumour: Rumour): void {
    const { clock, setup } = this.stage
    if ((rumour[to.slot] ?? LOST) > clock.nowMs + setup.delayMs[1]) this.send(from, to, message, rumour)
  }

  private send(from: SimNode, to: SimNode, original: Message, rumour?: Rumour, isDirect = false): void {
    const message = this.filter(from, to, original)
    if (message === undefined) return
    if (rumour === undefined || message !== original) this.carry(from, to, message)
    else this.flood(from, to, message, rumour, isDirect)
  }

  private filter(from: SimNode, to: SimNode, original: Message): Message | undefined {
    const message = filtered(from, to, original)
    if (message !== undefined && message !== original) this.publish(from, message)
    return message
  }

  private carry(from: SimNode, to: SimNode, message: Message): void {
    this.links.carry(from, to, message, (arrived) => this.receive(from, to, arrived))
  }

  private flood(from: SimNode, to: SimNode, message: Message, rumour: Rumour, isDirect: boolean): void {
    const delayMs = this.links.carry(from, to, message, (arrived) => {
      const isFirst = rumour[to.slot] !== SEEN
      rumour[to.slot] = SEEN
      if (!isFirst && !isDirect) return
      if (this.receive(from, to, arrived) !== 'accept' || !isFirst) return
      for (const next of this.links.nodes) {
        if (rumour[next.slot] !== SEEN && this.links.isConnected(to, next))
          this.gossip(to, next, arrived, rumour)
      }
    })
    rumour[to.slot] = Math.min(rumour[to.slot] ?? LOST, this.stage.clock.nowMs + delayMs)
  }

  private receive(from: SimNode, to: SimNode, message: Message): Verdict {
    const verdict = this.judge(from, to, message)
    if (verdict === 'reject') this.punish(to, from, `sent an invalid ${message.type}`)
    if (verdict === 'accept') this.bundles?.noteChecked(to, message)
    return verdict
  }

  private judge(from: SimNode, to: SimNode, message: Message): Verdict {
    const isUnknown =
      to.features.length === 0 && (FEATURES.some((type) => type === message.type) || needsEpochs(message))
    const verdict = isUnknown ? 'reject' : (to.engine?.onMessage(message, from.id) ?? 'ignore')
    to.events.emit('received', message, verdict)
    return verdict
  }

  private request(from: SimNode, to: SimNode | undefined, request: Request): Promise<Response> {
    const { links } = this
    const { process } = from
    const askedAtMs = this.stage.clock.nowMs
    if (to === undefined || !links.isConnected(from, to)) return Promise.reject(NO_ANSWER)

    return new Promise((resolve, reject) => {
      const timeout = this.stage.clock.after(REQUEST_TIMEOUT_MS, () => reject(NO_ANSWER), process)
      const reply = (answer: Response): void => {
        to.publish(answer)
        if (process.state === 'dead' || !links.isConnected(from, to)) return
        links.carry(
          to,
          from,
          { type: 'response', response: filteredResponse(to, from, answer) },
          (arrived) => {
            timeout.task = undefined
            if (request.type === 'repair' && this.stage.clock.nowMs < timeout.atMs)
              from.events.emit('repaired', to, askedAtMs)
            resolve(arrived.response)
          },
        )
      }
      links.carry(from, to, { type: 'request', request }, (arrived) => {
        const answer = to.handler?.onRequest(arrived.request, from.id)
        if (answer !== undefined) Promise.resolve(answer).then(reply, () => undefined)
        else if (this.stage.setup.snapshots && process.state !== 'dead' && links.isConnected(from, to))
          links.carry(to, from, { type: 'denial' }, () => reject(NO_ANSWER))
      })
    })
  }

  private publish(from: SimNode, message: Message): void {
    if (message.type === 'proposal' || message.type === 'block')
      this.stage.transcript.addHeader(message.proposal.header)
    if (message.type === 'early-block') this.stage.transcript.addHeader(message.early.header)
    from.publish(message)
  }

  private punish(judge: SimNode, accused: SimNode, reason: string): void {
    const detail = `${judge.id} found that ${accused.id} ${reason}`
    if (!accused.isCorrupt) this.stage.violate('honest-punished', detail)
    else this.stage.trace('net', detail)
    this.stage.count('messages rejected')
  }

  private rumourOf(message: Broadcast): Rumour {
    return this.rumourAt(signatureOf(message) ?? sha256(encode(broadcastCodec, message)))
  }

  private rumourAt(key: string): Rumour {
    const rumour = this.rumours.get(key) ?? []
    this.rumours.set(key, rumour)
    return rumour
  }
}

function signatureOf(message: Broadcast): string | undefined {
  if ('vote' in message) return message.vote.signature
  if ('proposal' in message) return message.proposal.signature
  if ('attestation' in message) return message.attestation.signature
  if ('report' in message) return message.report.signature
  return 'blame' in message ? message.blame.signature : undefined
}

function filtered(from: SimNode, to: SimNode, original: Message): Message | undefined {
  let message: Message | undefined = original
  if (from.filters.size > 0) for (const filter of from.filters) message &&= filter(message, to)
  return message
}

function filteredResponse(from: SimNode, to: SimNode, response: Response): Response {
  if (response.type !== 'repair' || from.filters.size === 0) return response
  const messages = response.messages.filter((message) => filtered(from, to, message) === message)
  return { type: 'repair', messages }
}
