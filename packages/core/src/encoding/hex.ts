import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js'

/** Node's Buffer where there is one: it converts several times faster than portable code. */
const NodeBuffer = (globalThis as { Buffer?: typeof Buffer }).Buffer

export function toHex(bytes: Uint8Array): string {
  if (NodeBuffer === undefined) return bytesToHex(bytes)
  return NodeBuffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('hex')
}

export function fromHex(hex: string): Uint8Array {
  return hexToBytes(hex)
}

const NIBBLES = new Int16Array(128).fill(-256)
for (const [value, digit] of [...'0123456789abcdef'].entries()) NIBBLES[digit.charCodeAt(0)] = value

/** Writes lower-case hex into `target` without allocating, and returns the offset after it. */
export function writeHex(target: Uint8Array, offset: number, hex: string): number {
  let end = offset
  for (let index = 0; index < hex.length; index += 2) {
    const byte = (NIBBLES[hex.charCodeAt(index)] ?? -256) * 16 + (NIBBLES[hex.charCodeAt(index + 1)] ?? -256)
    if (byte < 0) throw new RangeError('expected pairs of lower-case hex digits')
    target[end++] = byte
  }
  return end
}
