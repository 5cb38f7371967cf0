import {
  type BlockRef,
  bodyCodec,
  countOnes,
  decode,
  type Hash,
  hashHeader,
  merkleRoot,
  receiptLeaves,
  rootOfPeaks,
  type SnapshotBlock,
  sha256,
  txId,
} from '@flexbft/core'

export function txIdsOf(body: Uint8Array): Hash[] {
  return decode(bodyCodec, body).txs.map(txId)
}

/** Why these are not the contents of the block with that hash, if they are not. Signatures are not looked at. */
export function contentsFault(
  ref: BlockRef,
  { proposal, body, outcomes, peaks }: SnapshotBlock,
): string | undefined {
  const { header } = proposal
  if (header.height !== ref.height || hashHeader(header) !== ref.hash) return 'its header has another hash'
  if (sha256(body) !== header.bodyHash) return 'its body is not the one that its header names'
  if (peaks.length !== countOnes(header.height) || rootOfPeaks(peaks) !== header.ancestorsRoot) {
    return 'its peaks do not lead to its ancestors root'
  }
  const isComplete = outcomes.length === header.txCount + 1
  if (!isComplete || merkleRoot(receiptLeaves(txIdsOf(body), outcomes)) !== header.receiptsRoot) {
    return 'its outcomes do not lead to its receipts root'
  }
  return undefined
}
