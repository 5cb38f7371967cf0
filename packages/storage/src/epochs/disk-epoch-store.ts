/**
 * Epochs in the chain database. A chain that has never had a closing block has none of these keys.
 *
 *     c/epoch      the number of the current epoch
 *     e/e<number>  how that epoch ended
 *     e/n<id>      an epoch's number
 *     e/r<id>      the signing record of an epoch after the first
 *     e/s<id>      set if an epoch was sealed when a fork left it
 *     e/t<hash>    a closing or tail block, with its votes
 */
import {
  type Chain,
  type Codec,
  codec as c,
  closureFields,
  Epoch,
  encode,
  type Hash,
  type Header,
  hashPathCodec,
  headerCodec,
  idOf,
  type Proposal,
  proposalCodec,
  required,
  type Signed,
  type SigningRecord,
  signaturesCodec,
  signingRecordCodec,
} from '@flexbft/core'
import { LRUCache } from 'lru-cache'
import { SIGNING_RECORD_KEY } from '../blocks/schema.js'
import type { BufferedDisk } from '../disk/buffered-disk.js'
import { numberKey } from '../disk/disk.js'
import type { EpochEnd, EpochStore, TailBlock } from './epoch-store.js'

const CURRENT_KEY = 'c/epoch'
const CACHED_MAX = 64

const endCodec: Codec<EpochEnd> = c.struct<EpochEnd>({
  ...closureFields,
  leftAtMs: c.uint,
  sealed: c.oneOf(['no', 'yes', 'on-sight']),
})

interface StoredTail {
  readonly header: Header
  readonly proposal: Proposal | null
  readonly peaks: readonly Hash[]
  readonly votes: readonly Signed[]
}

const tailCodec = c.struct<StoredTail>({
  header: headerCodec,
  proposal: c.nullable(proposalCodec),
  peaks: hashPathCodec,
  votes: signaturesCodec,
})

export class DiskEpochStore implements EpochStore {
  current: Epoch
  private currentNumber: number
  private readonly epochs = new LRUCache<number, Epoch>({ max: CACHED_MAX })
  private readonly ends = new LRUCache<number, EpochEnd>({ max: CACHED_MAX })
  private readonly records = new LRUCache<Hash, SigningRecord>({ max: CACHED_MAX })
  private readonly tails = new LRUCache<Hash, TailBlock>({ max: CACHED_MAX })

  constructor(
    private readonly disk: BufferedDisk,
    private readonly chain: Chain,
  ) {
    this.currentNumber = disk.load(CURRENT_KEY, c.uint) ?? 0
    this.current = required(this.at(this.currentNumber), 'the current epoch')
    // A damaged record must be found before anything is signed.
    this.recordOf(this.current.id)
  }

  at(number: number): Epoch | undefined {
    if (number === 0) return this.chain.firstEpoch
    if (!Number.isInteger(number) || number < 0 || number > this.currentNumber) return undefined
    let epoch = this.epochs.get(number)
    if (epoch === undefined) {
      const { header, handover } = this.endAt(number - 1).crossing
      epoch = Epoch.after(header, handover)
      this.epochs.set(number, epoch)
    }
    return epoch
  }

  find(id: Hash): Epoch | undefined {
    if (id === this.current.id) return this.current
    const number = id === this.chain.genesisHash ? 0 : this.disk.load(`e/n${id}`, c.uint)
    const epoch = number === undefined ? undefined : this.at(number)
    return epoch?.id === id ? epoch : undefined
  }

  endOf({ number, id }: Epoch): EpochEnd | undefined {
    return number < this.currentNumber && this.at(number)?.id === id ? this.endAt(number) : undefined
  }

  setEnd({ number }: Epoch, end: EpochEnd): void {
    this.disk.put(`e/e${numberKey(number)}`, encode(endCodec, end))
    this.ends.set(number, end)
    if (number < this.currentNumber) return
    this.epochs.delete(number + 1)
    this.setCurrent(number + 1)
    this.disk.put(`e/n${this.current.id}`, encode(c.uint, number + 1))
  }

  wasSealed(id: Hash): boolean {
    return this.disk.load(`e/s${id}`, c.bool) ?? false
  }

  reopen({ number }: Epoch): void {
    for (let left = number + 1; left < this.currentNumber; left++) {
      if (this.endAt(left).sealed !== 'no')
        this.disk.put(`e/s${required(this.at(left), 'an epoch').id}`, encode(c.bool, true))
    }
    this.setCurrent(number)
  }

  recordOf(id: Hash): SigningRecord | undefined {
    const record = this.records.get(id) ?? this.disk.load(this.recordKey(id), signingRecordCodec)
    this.records.set(id, record)
    return record
  }

  setRecord(id: Hash, record: SigningRecord): void {
    this.disk.put(this.recordKey(id), encode(signingRecordCodec, record))
    this.records.set(id, record)
  }

  tailBlock(hash: Hash): TailBlock | undefined {
    const cached = this.tails.get(hash)
    const stored = cached === undefined ? this.disk.load(`e/t${hash}`, tailCodec) : undefined
    if (stored === undefined) return cached

    const { votes, ...block } = stored
    const tail = { block: { ...idOf(block.header), ...block }, votes }
    this.tails.set(hash, tail)
    return tail
  }

  putTailBlock(tail: TailBlock): void {
    this.disk.put(`e/t${tail.block.hash}`, encode(tailCodec, { ...tail.block, votes: tail.votes }))
    this.tails.set(tail.block.hash, tail)
  }

  private recordKey(id: Hash): string {
    return id === this.chain.genesisHash ? SIGNING_RECORD_KEY : `e/r${id}`
  }

  private endAt(number: number): EpochEnd {
    const end = this.ends.get(number) ?? this.disk.loadRequired(`e/e${numberKey(number)}`, endCodec)
    this.ends.set(number, end)
    return end
  }

  private setCurrent(number: number): void {
    this.currentNumber = number
    this.current = required(this.at(number), 'the current epoch')
    this.disk.put(CURRENT_KEY, encode(c.uint, number))
  }
}
