import type { BlockId, Epoch, Hash, Statement, Verifier } from '@flexbft/core'
import { Bodies } from '../checks/bodies.js'
import { Transcript } from '../checks/transcript.js'
import { Clock } from './clock.js'
import { publicKeyOf, verifyChecksum } from './keys.js'
import { Random } from './random.js'
import { type Setup, SimChain } from './setup.js'
import { SharedVerifier } from './shared-verifier.js'

export type Checker =
  | 'conflict'
  | 'abandoned-commit'
  | 'contradiction'
  | 'conduct'
  | 'window'
  | 'unchecked-vote'
  | 'progress'
  | 'state'
  | 'evidence'
  | 'culprits'
  | 'proof'
  | 'replay'
  | 'sealed'
  | 'honest-punished'
  | 'failure'

export interface Violation {
  readonly checker: Checker
  readonly detail: string
}

/** One fault tends to repeat; the first few reports are enough. */
const VIOLATIONS_MAX = 16

/** What every part of one run shares. */
export class Stage {
  readonly clock = new Clock()
  readonly random: Random
  readonly chain: SimChain
  readonly verifier: Verifier
  /** The first epoch's. */
  readonly transcript: Transcript
  /** Of every epoch in which a node has signed, by its id. */
  readonly transcripts = new Map<Hash, Transcript>()
  readonly bodies = new Bodies()
  readonly violations: Violation[] = []
  /** How often each kind of thing happened. */
  readonly counts: Record<string, number> = {}

  constructor(readonly setup: Setup) {
    this.random = new Random(setup.seed)
    this.chain = new SimChain(setup)
    this.verifier = new SharedVerifier(this.chain, verifyChecksum)
    this.transcript = new Transcript(this.chain.firstEpoch, setup.corrupt)
    this.transcripts.set(this.chain.genesisHash, this.transcript)
  }

  transcriptOf(epoch: Epoch): Transcript {
    let transcript = this.transcripts.get(epoch.id)
    if (transcript === undefined) {
      const corrupt = this.setup.corrupt.flatMap((key) => epoch.validators.indexOf(publicKeyOf(key)) ?? [])
      transcript = new Transcript(epoch, corrupt, this.transcript.headers)
      this.transcripts.set(epoch.id, transcript)
    }
    return transcript
  }

  trace(who: string, what: string): void {
    this.setup.trace?.(`${this.clock.nowMs.toFixed(1).padStart(9)}  ${who.padEnd(4)} ${what}`)
  }

  count(what: string): void {
    this.counts[what] = (this.counts[what] ?? 0) + 1
  }

  violate(checker: Checker, detail: string): void {
    this.trace('!!', `${checker}: ${detail}`)
    if (this.violations.length < VIOLATIONS_MAX) this.violations.push({ checker, detail })
  }
}

export function showBlock({ view, height, hash }: BlockId): string {
  return `${height}:${hash.slice(0, 6)} of view ${view}`
}

export function showStatement(statement: Statement): string {
  switch (statement.type) {
    case 'proposal':
      return `proposes ${showBlock(statement.block)}`
    case 'vote':
      return `votes for ${showBlock(statement.block)}`
    case 'final':
      return `gives a final vote to ${showBlock(statement.block)}`
    case 'attestation':
      return `attests ${showBlock(statement.block)} for ${statement.durationMs} ms`
    case 'blame':
      return `blames view ${statement.view} (${statement.cause})`
    case 'status':
      return `enters view ${statement.view} locked on ${showBlock(statement.lock)}`
    default:
      return `signs a ${statement.type}`
  }
}

export function showEpoch({ number, id }: Epoch): string {
  return number === 0 ? '' : ` in epoch ${number}:${id.slice(0, 6)}`
}
