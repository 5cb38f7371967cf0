/** What must hold at the end of an epoch, whatever the faults. */
import {
  bySigner,
  type Epoch,
  type Hash,
  type Header,
  idOf,
  type Message,
  ProofError,
  parentOf,
  type Signed,
  verifyCommit,
} from '@flexbft/core'
import type { SimNode } from '../world/sim-node.js'
import { type Stage, showBlock, showEpoch } from '../world/stage.js'
import type { Transcript } from './transcript.js'

const ENDED_BY_SEALING: readonly Message['type'][] = [
  'proposal',
  'vote',
  'status',
  'blame',
  'blame-certificate',
]
const POLL_MS = 50

/** Once a node's sealing has had the time to reach its disk, it takes no more part in that epoch, even after a restart. */
export function watchSealing(stage: Stage, node: SimNode): void {
  const { clock, setup, chain } = stage
  const sealed = new Set<Hash>()
  let seenAtMs = new Map<Hash, number>()
  for (const event of ['paused', 'stopped'] as const)
    node.events.on(event, () => {
      seenAtMs = new Map()
    })

  const poll = (): void => {
    const epochs = node.process.state === 'running' ? node.engine?.epochs : undefined
    for (let number = 0; number < (epochs?.current.number ?? 0); number++) {
      const epoch = epochs?.at(number)
      if (epoch === undefined || sealed.has(epoch.id) || epochs?.endOf(epoch)?.sealed === 'no') continue
      const sinceMs = seenAtMs.get(epoch.id) ?? clock.nowMs
      seenAtMs.set(epoch.id, sinceMs)
      if (clock.nowMs - sinceMs > 3 * setup.syncWriteMs[1]) sealed.add(epoch.id)
    }
    clock.after(POLL_MS, poll)
  }
  poll()

  node.events.on('broadcast', ({ type, epochId = chain.genesisHash }) => {
    if (ENDED_BY_SEALING.includes(type) && sealed.has(epochId))
      stage.violate('sealed', `${node.id} sends a ${type} in an epoch that it has sealed`)
  })
}

/** A signature that an honest node has taken, and the epoch in whose name it came. */
export interface Taken extends Signed {
  readonly by: SimNode
  readonly type: Message['type']
  readonly epochId: Hash
}

export function watchSignatures(stage: Stage, node: SimNode, taken: Taken[]): void {
  node.events.on('received', (message, verdict) => {
    const signed = verdict === 'accept' ? signatureOn(message) : undefined
    const { type, epochId = stage.chain.genesisHash } = message
    if (signed !== undefined)
      taken.push({ by: node, type, epochId, signer: signed.signer, signature: signed.signature })
  })
}

export function signatureOn(message: Message): Signed | undefined {
  if ('vote' in message) return message.vote
  if ('blame' in message) return message.blame
  if ('status' in message) return message.status
  return 'attestation' in message ? message.attestation : undefined
}

/** An honest validator's signature counts only in the epoch in which it was made. */
export function checkReplays(
  stage: Stage,
  { epoch, entries, corrupt }: Transcript,
  taken: readonly Taken[],
): void {
  const made = new Set(entries.map(({ signature }) => signature))
  const replay = taken.find(
    ({ epochId, signer, signature }) =>
      epochId === epoch.id && !corrupt.includes(signer) && !made.has(signature),
  )
  if (replay !== undefined)
    stage.violate(
      'replay',
      `${replay.by.id} took a ${replay.type}${showEpoch(epoch)} that was signed in another`,
    )
}

/** A corrupt node may offer the votes on a tail as proof of a tail block, which would conflict with the next epoch's. */
export function checkTails(stage: Stage, transcript: Transcript): void {
  const votesFor = (header: Header): Signed[] => bySigner(transcript.honestVotes(idOf(header)))
  for (const child of transcript.ownHeaders()) {
    const header = transcript.headers.get(child.parentHash)
    if (!header?.tailOf || header.view !== child.view) continue
    const basis = {
      kind: 'quorum',
      block: { header, path: [] },
      votes: votesFor(header),
      child,
      childVotes: votesFor(child),
    } as const
    if (proves(stage, transcript.epoch, { version: 1, header, basis }))
      stage.violate(
        'conflict',
        `the tail block ${showBlock(parentOf(child))} can be proved to be part of the chain`,
      )
  }
}

function proves({ verifier }: Stage, epoch: Epoch, proof: Parameters<typeof verifyCommit>[1]): boolean {
  try {
    verifyCommit(verifier.inEpoch(epoch), proof, { kind: 'quorum', power: epoch.quorum })
    return true
  } catch (error) {
    if (error instanceof ProofError) return false
    throw error
  }
}
