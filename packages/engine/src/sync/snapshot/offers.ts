import {
  type ClientRule,
  type Closure,
  compareHeaders,
  epochNumberOf,
  formatClientRule,
  type Header,
  type PeerId,
  ProofError,
  RuleOutdatedError,
  verifyCommit,
} from '@flexbft/core'
import type { EpochStore } from '@flexbft/storage'
import { sleep } from '../../sleep.js'
import { requestOf, type SnapshotPorts } from './asker.js'
import { reachEpoch } from './offered-epochs.js'

export interface Offer {
  readonly header: Header
  /** Those that lead to its epoch from the node's. */
  readonly closures: readonly Closure[]
}

const PEERS_ASKED_MAX = 8
/** After the first good offer, the others have this long to beat it. */
const GRACE_MS = 1000

/** The highest-ranked useful header that some peers show to be committed under the rule, so a stale offer wins only alone. */
export async function bestOffer(
  ports: SnapshotPorts,
  epochs: EpochStore,
  rule: ClientRule,
  signal: AbortSignal,
  isUseful: (header: Header) => boolean,
): Promise<Offer | undefined> {
  const { verifier, transport, runtime } = ports
  const offers: Offer[] = []
  const ended = new AbortController()
  let onOffer = (): void => {}
  const grace = new Promise<void>((resolve) => {
    onOffer = resolve
  }).then(() => sleep(runtime, GRACE_MS, ended.signal))

  const ask = async (peer: PeerId): Promise<void> => {
    const request = { type: 'snapshot-offer', rule: formatClientRule(rule) } as const
    const proof = (await requestOf(transport, peer, request, signal))?.proof
    if (!proof) return
    try {
      const reached = await reachEpoch(
        ports,
        epochs,
        rule,
        { peer, number: epochNumberOf(proof.basis) },
        signal,
      )
      if (reached === undefined) return
      verifyCommit(verifier.inEpoch(reached.epoch), proof, reached.rule)
      if (!isUseful(proof.header)) return
      offers.push({ header: proof.header, closures: reached.closures })
      onOffer()
    } catch (error) {
      if (error instanceof RuleOutdatedError) return ports.log.warn({}, `snapshot.rule: ${error.message}`)
      if (!(error instanceof ProofError)) throw error
      transport.penalize(peer, `offered a snapshot with a bad proof: ${error.message}`)
    }
  }

  const shuffled = transport
    .peers()
    .map(({ id }) => ({ id, order: Buffer.from(runtime.randomBytes(4)).readUInt32LE() }))
  const asked = shuffled.sort((a, b) => a.order - b.order).slice(0, PEERS_ASKED_MAX)
  await Promise.race([Promise.all(asked.map(({ id }) => ask(id))), grace]).finally(() => ended.abort())
  return offers.sort((a, b) => compareHeaders(b.header, a.header))[0]
}
