import {
  type Closure,
  type Crossing,
  checkCrossing,
  closureCodec,
  type Epoch,
  encode,
  idOf,
  type PeerId,
  ProofError,
  type Response,
  supports,
  WIRE_LIMITS,
} from '@flexbft/core'
import type { NodeServices } from '../services.js'
import { strengthened } from './closures.js'
import { transportIn } from './epoch-transport.js'

const RESPONSE_BYTES_MAX = 1024 * 1024
/** Checking those of one answer holds up the thread. */
const ASKED_MAX = 8

/** Exchanges crossing proofs with peers: to learn that an epoch has ended, and to gather the signatures that came late. */
export class CrossingSync {
  private readonly asked = new Set<string>()
  private turn = 0

  constructor(
    private readonly node: NodeServices,
    /** It has been checked, and is for an epoch that the node follows, though perhaps not for the end that it follows. */
    private readonly onCrossing: (epoch: Epoch, crossing: Crossing) => void,
    /** What a peer has of the epoch that it was asked about. */
    private readonly onShown: (peer: PeerId, crossing: Crossing) => void,
  ) {}

  /** How this epoch ended, and those after it. */
  answer(first: Epoch | undefined, count: number): Response {
    const { epochs } = this.node.wholeStore
    const closures: Closure[] = []
    let bytes = 0
    for (let epoch = first; epoch !== undefined; epoch = epochs.at(epoch.number + 1)) {
      const end = epochs.endOf(epoch)
      if (end === undefined || closures.length >= Math.min(count, WIRE_LIMITS.closuresPerResponse)) break
      bytes += encode(closureCodec, end).length
      if (bytes > RESPONSE_BYTES_MAX && closures.length > 0) break
      closures.push({ crossing: end.crossing, peaks: end.peaks })
    }
    return { type: 'crossings', closures }
  }

  /** Asks one peer, or the next in turn. */
  ask(epoch: Epoch, chosen?: PeerId): void {
    const { transport, follow, wholeStore } = this.node
    const peers = transport.peers().flatMap((peer) => (supports(peer, 'epochs') ? peer.id : []))
    const peer = chosen ?? peers[this.turn++ % peers.length]
    const key = `${peer} ${epoch.id}`
    if (peer === undefined || !peers.includes(peer) || this.asked.has(key)) return

    this.asked.add(key)
    const count = epoch.id === wholeStore.epochs.current.id ? 1 : ASKED_MAX
    const request = transportIn(epoch, transport).request(peer, { type: 'crossings', count })
    follow(
      request.catch(() => undefined),
      (response) => {
        this.asked.delete(key)
        try {
          this.take(epoch, response?.closures.slice(0, count) ?? [])
          for (const { crossing } of response?.closures.slice(0, 1) ?? []) this.onShown(peer, crossing)
        } catch (error) {
          if (!(error instanceof ProofError)) throw error
          transport.penalize(peer, `sent a bad crossing proof: ${error.message}`)
        }
      },
    )
  }

  private take(first: Epoch, closures: readonly Closure[]): void {
    const { verifier, wholeStore } = this.node
    let epoch = wholeStore.epochs.find(first.id)
    for (const { crossing } of closures) {
      if (epoch === undefined) return
      const known = wholeStore.epochs.endOf(epoch)?.crossing
      const { hash } = idOf(crossing.header)
      const isSame = known !== undefined && idOf(known.header).hash === hash
      if (!isSame || strengthened(epoch, known, crossing) !== known) {
        checkCrossing(verifier.inEpoch(epoch), crossing)
        this.onCrossing(epoch, crossing)
      }
      epoch = wholeStore.epochs.find(hash)
    }
  }
}
