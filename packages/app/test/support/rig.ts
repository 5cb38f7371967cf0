import { bodyCodec, encode, sha256, txId } from '@flexbft/core'
import { testChain } from '../../../core/test/support/keys.js'
import { decodeText, Executor, MemoryState, verifySignature } from '../../src/index.js'

export const NOW = 1_800_000_000_000
export const AT = { height: 1, timeMs: NOW }
export const bytes = (text) => new TextEncoder().encode(text)

let txCount = 0

export function tx(payload, expiresAtMs = NOW + 1000) {
  const nonce = new Uint8Array(16)
  new DataView(nonce.buffer).setUint32(0, txCount++)
  const wrapped = { nonce, expiresAtMs, payload: typeof payload === 'string' ? bytes(payload) : payload }
  return { id: txId(wrapped), tx: wrapped }
}

/** An app whose payloads are text. */
export function textApp(execute, hooks = {}) {
  return {
    name: 'test',
    execute: (state, payload, ...rest) => execute(state, decodeText(payload), ...rest),
    ...hooks,
  }
}

/** An executor on a genesis state. `build` insists that what it built is valid. */
export function rig(app, params = {}) {
  const { chain } = testChain({ params })
  const executor = new Executor(app, chain, verifySignature)
  const genesis = MemoryState.genesis(executor.genesisWrites())

  const validate = ({ header, body }, parent = genesis) =>
    executor.validate(parent, header, body, () => false)

  function build(candidates, parent = genesis, at = AT) {
    const txs = candidates.map((candidate) => (typeof candidate === 'string' ? tx(candidate) : candidate))
    const { block, omitted } = executor.build(parent, at, txs)
    const { body, txIds, outcomes, state, ...commitments } = block
    const header = { ...chain.genesisHeader, ...at, ...commitments }
    const validation = validate({ header, body }, parent)
    if (!validation.valid) throw new Error(`built an invalid block: ${validation.reason}`)

    const textOf = (id) => decodeText(txs.find((candidate) => candidate.id === id).tx.payload)
    return {
      ...block,
      header,
      state: state.keep(at, txIds),
      included: txIds.map(textOf),
      omitted: omitted.map(({ id, kind, reason }) => [textOf(id), kind, reason]),
    }
  }

  /** A block as a dishonest leader would make it. */
  function forge(txs, checksums = new Uint8Array(txs.length * 4), at = AT) {
    const body = encode(bodyCodec, { txs: txs.map((candidate) => candidate.tx), effectChecksums: checksums })
    return { header: { ...chain.genesisHeader, ...at, txCount: txs.length, bodyHash: sha256(body) }, body }
  }

  return { chain, executor, genesis, build, validate, forge }
}
