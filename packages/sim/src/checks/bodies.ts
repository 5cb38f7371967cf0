import { bodyCodec, decode, type Hash, type Tx } from '@flexbft/core'

/** Every block body that some node has executed, since a node may have pruned its own or never have had them. */
export class Bodies {
  private readonly encoded = new Map<Hash, Uint8Array>()

  add(bodyHash: Hash, body: Uint8Array): void {
    if (!this.encoded.has(bodyHash)) this.encoded.set(bodyHash, body)
  }

  txsOf(bodyHash: Hash): readonly Tx[] | undefined {
    const body = this.encoded.get(bodyHash)
    return body && decode(bodyCodec, body).txs
  }

  allTxs(): Tx[] {
    return [...this.encoded.values()].flatMap((body) => decode(bodyCodec, body).txs)
  }
}
