/** A node that takes a snapshot is a client: it crosses into the snapshot's epoch only under its own rule. */
import {
  type ClientRule,
  type Closure,
  carryRule,
  checkCrossing,
  countOnes,
  cross,
  Epoch,
  idOf,
  type PeerId,
  ProofError,
  required,
  rootOfPeaks,
  WIRE_LIMITS,
} from '@flexbft/core'
import type { EpochStore } from '@flexbft/storage'
import { transportIn } from '../../epochs/epoch-transport.js'
import { requestOf, type SnapshotPorts } from './asker.js'

export interface Reached {
  readonly epoch: Epoch
  readonly rule: ClientRule
  /** Those that lead there from the node's current epoch. */
  readonly closures: readonly Closure[]
}

/** Undefined if the peer cannot take the rule that far. Throws `ProofError` and `RuleOutdatedError`. */
export async function reachEpoch(
  ports: SnapshotPorts,
  epochs: EpochStore,
  asked: ClientRule,
  { peer, number }: { readonly peer: PeerId; readonly number: number },
  signal: AbortSignal,
): Promise<Reached | undefined> {
  const closures: Closure[] = []
  let epoch = ports.verifier.chain.firstEpoch
  let rule = asked
  let page: readonly Closure[] = []

  while (epoch.number < number) {
    let next = closures.length === 0 ? epochs.at(epoch.number + 1) : undefined
    if (next === undefined) {
      const request = { type: 'crossings', count: WIRE_LIMITS.closuresPerResponse } as const
      if (page.length === 0)
        page = (await requestOf(transportIn(epoch, ports.transport), peer, request, signal))?.closures ?? []
      const [closure, ...rest] = page
      next = closure && crossWith(ports, epoch, closure, rule)
      if (closure === undefined || next === undefined) return undefined
      closures.push(closure)
      page = rest
    }
    rule = carryRule(rule, epoch, next)
    epoch = next
  }
  return { epoch, rule, closures }
}

/** If the snapshot then fails, the engine goes back to the epoch of its head. */
export function enterEpochs(epochs: EpochStore, closures: readonly Closure[], nowMs: number): void {
  for (const { crossing, peaks } of closures) {
    const { header } = crossing
    const epoch = required(epochs.at(header.epoch), 'the epoch that a crossing ends')
    const isOld = header.timeMs + epoch.overlapMs < nowMs
    epochs.putTailBlock({ block: { ...idOf(header), header, proposal: null, peaks }, votes: [] })
    epochs.setEnd(epoch, { crossing, peaks, leftAtMs: nowMs, sealed: isOld ? 'on-sight' : 'no' })
  }
}

function crossWith(
  { verifier }: SnapshotPorts,
  epoch: Epoch,
  closure: Closure,
  rule: ClientRule,
): Epoch | undefined {
  const { crossing, peaks } = closure
  const { height, ancestorsRoot } = crossing.header
  const inEpoch = verifier.inEpoch(epoch)
  checkCrossing(inEpoch, crossing)
  if (peaks.length !== countOnes(height) || rootOfPeaks(peaks) !== ancestorsRoot)
    throw new ProofError(`the peaks of block ${height} do not lead to its root`)
  const next = cross(inEpoch, crossing, rule)
  return next instanceof Epoch ? next : undefined
}
