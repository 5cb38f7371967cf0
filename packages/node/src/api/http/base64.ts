export function toBase64(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('base64')
}

/**
 * Takes either alphabet, with or without padding. Node skips what is not base64, so that shows as too few
 * bytes; a pattern would cost more than the decoding does.
 */
export function fromBase64(text: string): Buffer | undefined {
  const digits = text.length - (text.endsWith('==') ? 2 : text.endsWith('=') ? 1 : 0)
  const isPaddedWrongly = digits < text.length && text.length % 4 !== 0
  if (digits % 4 === 1 || isPaddedWrongly || Buffer.byteLength(text) !== text.length) return undefined

  const bytes = Buffer.from(text, 'base64')
  return bytes.length === Math.floor((digits * 3) / 4) ? bytes : undefined
}
