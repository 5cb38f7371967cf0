/** The file of pending transactions: a version, the transactions as a block encodes them, and a CRC-32 of both. */
import { readFileSync, statSync } from 'node:fs'
import { crc32 } from 'node:zlib'
import { codec, decode, encode, type Tx, txCodec, txSize } from '@flexbft/core'
import { writeFileAtomic } from '../files/index.js'

/** Both are above what a mempool with the default limits can hold. */
export const PENDING_TXS_MAX = 1024 * 1024
export const PENDING_BYTES_MAX = 256 * 1024 * 1024
const CHECKSUM_BYTES = 4
/** The version, the count and the checksum. */
const FRAME_BYTES_MAX = 16

interface Contents {
  readonly version: 1
  readonly txs: readonly Tx[]
}

const contentsCodec = codec.struct<Contents>({
  version: codec.version('it', 1),
  txs: codec.list(txCodec, PENDING_TXS_MAX),
})

/** Writes as many as fit, from the first, and returns how many that is. */
export function writePendingFile(path: string, txs: readonly Tx[]): number {
  let bytes = FRAME_BYTES_MAX
  const fitting = txs.slice(0, PENDING_TXS_MAX).filter((tx) => {
    bytes += txSize(tx)
    return bytes <= PENDING_BYTES_MAX
  })
  const contents = encode(contentsCodec, { version: 1, txs: fitting })
  const checksum = Buffer.alloc(CHECKSUM_BYTES)
  checksum.writeUInt32LE(crc32(contents))
  writeFileAtomic(path, Buffer.concat([contents, checksum]), { replace: true, mode: 0o600 })
  return fitting.length
}

/** None if there is no file. Throws the reason why one cannot be used. */
export function readPendingFile(path: string): readonly Tx[] {
  const stats = statSync(path, { throwIfNoEntry: false })
  if (stats === undefined) return []
  if (!stats.isFile()) throw new Error('it is not a file')
  if (stats.size > PENDING_BYTES_MAX) throw new Error(`it is over the limit of ${PENDING_BYTES_MAX} bytes`)

  const bytes = readFileSync(path)
  const contents = bytes.subarray(0, -CHECKSUM_BYTES)
  if (contents.length === 0 || crc32(contents) !== bytes.readUInt32LE(contents.length))
    throw new Error('it is damaged, and fails its checksum')
  return decode(contentsCodec, contents).txs
}
