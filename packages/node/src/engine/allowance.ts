import { type Broadcast, type PeerId, signerOf } from '@flexbft/core'

/**
 * What one peer may bring between two ticks, for each signer where a message has one. These are several times
 * what honest nodes send. They bound the signature checks that a corrupt validator or a replay can cause, and
 * since they are counted by peer, nobody can use up the allowance of another link.
 */
const PER_TICK_MAX: Readonly<Record<Broadcast['type'] | 'stray-vote', number>> = {
  proposal: 1024,
  certificate: 64,
  equivocation: 16,
  vote: 1024,
  'stray-vote': 64,
  final: 32,
  blame: 16,
  'blame-certificate': 16,
  status: 16,
  report: 12,
  attestation: 128,
  interest: 64,
  evidence: 256,
}

export class Allowance {
  private readonly spent = new Map<string, number>()

  constructor(private readonly validatorCount: number) {}

  /** A stray vote is one for a block that is neither held nor proposed. */
  spend(message: Broadcast, from: PeerId, isStray: boolean): boolean {
    const kind = isStray ? 'stray-vote' : message.type
    const key = `${kind} ${Math.min(signerOf(message) ?? 0, this.validatorCount)} ${from}`
    const count = (this.spent.get(key) ?? 0) + 1
    this.spent.set(key, count)
    return count <= PER_TICK_MAX[kind]
  }

  renew(): void {
    this.spent.clear()
  }
}
