import { type Message, type PeerId, signerOf } from '@flexbft/core'
import { ENGINE_LIMITS } from '../limits.js'

export type Limited = Exclude<Message, { type: 'txs' | 'refused' | 'interest' | 'final-interest' | 'change' }>

/**
 * What one peer may bring between two ticks, for each signer where a message has one. These are several times
 * what honest nodes send, and bound the signature checks that a corrupt validator or a replay can cause. What the
 * validator `needs` is never counted, so running out can cost time and never safety.
 */
const PER_TICK_MAX: Readonly<Record<Limited['type'], number>> = {
  block: 1024,
  'early-block': 1024,
  proposal: 64,
  certificate: 64,
  equivocation: 16,
  vote: 1024,
  final: 32,
  blame: 16,
  'blame-certificate': 16,
  status: 16,
  report: 12,
  attestation: 128,
  evidence: 256,
}
const STRAYS_PER_TICK_MAX = 64

export class Allowance {
  private readonly spent = new Map<string, number>()

  constructor(
    private readonly validatorCount: number,
    private readonly max = ENGINE_LIMITS.allowanceMax,
  ) {}

  /**
   * A stray message is one that may be a replay, or names a block that is neither held nor proposed. An honest peer can
   * be made to pass such messages on, so they are counted apart from those that progress depends on.
   */
  spend(message: Limited, from: PeerId, isStray: boolean): boolean {
    const signer = 'body' in message ? undefined : signerOf(message)
    const key = `${message.type} ${isStray} ${Math.min(signer ?? 0, this.validatorCount)} ${from}`
    const count = (this.spent.get(key) ?? 0) + 1
    this.spent.set(key, count)
    return count <= Math.min(PER_TICK_MAX[message.type], isStray ? STRAYS_PER_TICK_MAX : this.max, this.max)
  }

  renew(): void {
    this.spent.clear()
  }
}
