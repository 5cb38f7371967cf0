import { type Broadcast, encode, signedHeaderCodec } from '@flexbft/core'

const REMEMBERED_MAX = 4
const TYPE_BYTES = 1
const EPOCH_BYTES = 33

/**
 * Every validator relays each proposal, and the first copy says all. Each may have attached a certificate of its own
 * making, so a copy is known by its start: the message's type, the header and the leader's signature.
 */
export class HandledProposals {
  private starts: Buffer[] = []

  /** `frame` is the encoded message. */
  add({ proposal, epochId }: Extract<Broadcast, { type: 'proposal' }>, frame: Uint8Array): void {
    if (this.has(frame)) return
    const length =
      (epochId === undefined ? 0 : EPOCH_BYTES) + TYPE_BYTES + encode(signedHeaderCodec, proposal).length
    this.starts = [Buffer.from(frame.subarray(0, length)), ...this.starts.slice(0, REMEMBERED_MAX - 1)]
  }

  has(frame: Uint8Array): boolean {
    return this.starts.some(
      (start) =>
        frame[0] === start[0] && frame.length > start.length && start.compare(frame, 0, start.length) === 0,
    )
  }

  clear(): void {
    this.starts = []
  }
}
