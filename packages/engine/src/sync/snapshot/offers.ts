import type { Log } from '@flexbft/core'
import {
  compareRank,
  formatRule,
  type Header,
  type PeerId,
  ProofError,
  type Rule,
  type Transport,
  type Verifier,
  verifyCommit,
} from '@flexbft/core'
import type { Runtime } from '../../ports.js'
import { sleep } from '../../sleep.js'
import { requestOf } from './asker.js'

const PEERS_ASKED_MAX = 8
/** After the first good offer, the others have this long to beat it. */
const GRACE_MS = 1000

export interface SnapshotPorts {
  readonly verifier: Verifier
  readonly transport: Transport
  readonly runtime: Runtime
  readonly log: Log
}

/** The highest-ranked useful header that some peers show to be committed under the rule, so a stale offer wins only alone. */
export async function bestOffer(
  ports: SnapshotPorts,
  rule: Rule,
  signal: AbortSignal,
  isUseful: (header: Header) => boolean,
): Promise<Header | undefined> {
  const { verifier, transport, runtime } = ports
  const offers: Header[] = []
  const ended = new AbortController()
  let onOffer = (): void => {}
  const grace = new Promise<void>((resolve) => {
    onOffer = resolve
  }).then(() => sleep(runtime, GRACE_MS, ended.signal))

  const ask = async (peer: PeerId): Promise<void> => {
    const request = { type: 'snapshot-offer', rule: formatRule(rule) } as const
    const proof = (await requestOf(transport, peer, request, signal))?.proof
    if (!proof) return
    try {
      verifyCommit(verifier, proof, rule)
      if (!isUseful(proof.header)) return
      offers.push(proof.header)
      onOffer()
    } catch (error) {
      if (!(error instanceof ProofError)) throw error
      transport.penalize(peer, `offered a snapshot with a bad proof: ${error.message}`)
    }
  }

  const shuffled = transport
    .peers()
    .map(({ id }) => ({ id, order: Buffer.from(runtime.randomBytes(4)).readUInt32LE() }))
  const asked = shuffled.sort((a, b) => a.order - b.order).slice(0, PEERS_ASKED_MAX)
  await Promise.race([Promise.all(asked.map(({ id }) => ask(id))), grace]).finally(() => ended.abort())
  return offers.sort((a, b) => compareRank(b, a))[0]
}
