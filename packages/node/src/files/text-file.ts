import { closeSync, openSync, readSync } from 'node:fs'
import { OperatorError } from '../text/index.js'
import { fileFault } from './file-fault.js'

export const FILE_BYTES_MAX = 64 * 1024 * 1024
const CHUNK_BYTES = 64 * 1024

/** The text of a UTF-8 or UTF-16 file, without a byte-order mark and with `\n` ending its lines. */
export function readTextFile(path: string): string {
  const bytes = readBounded(path)
  const encoding = encodingOf(bytes)
  if (encoding === 'utf-32') throw new OperatorError(`${path} is in UTF-32; save it as UTF-8`)

  try {
    return tidy(new TextDecoder(encoding, { fatal: true }).decode(bytes))
  } catch {
    // Which legacy code page was meant cannot be known, and a wrong guess would change a name or a path.
    const lines = tidy(new TextDecoder(encoding).decode(bytes)).split('\n')
    const line = lines.findIndex((text) => text.includes('\ufffd')) + 1
    throw new OperatorError(
      `${path}, line ${line}: not ${encoding.toUpperCase()} text; save the file as UTF-8`,
    )
  }
}

/** In chunks, because a pipe has no size to ask for. */
function readBounded(path: string): Uint8Array {
  let descriptor: number | undefined
  try {
    descriptor = openSync(path, 'r')
    const chunks: Uint8Array[] = []
    for (let total = 0; total <= FILE_BYTES_MAX; ) {
      const chunk = Buffer.allocUnsafe(CHUNK_BYTES)
      const count = readSync(descriptor, chunk)
      if (count === 0) return Buffer.concat(chunks)
      chunks.push(chunk.subarray(0, count))
      total += count
    }
    throw new OperatorError(`${path} is larger than ${FILE_BYTES_MAX / 2 ** 20} MiB; check the path`)
  } catch (error) {
    throw fileFault('read', path, error)
  } finally {
    if (descriptor !== undefined) closeSync(descriptor)
  }
}

/** These files begin with an ASCII character, so its zero bytes tell the encoding when no mark does. */
function encodingOf([a, b, c, d]: Uint8Array): 'utf-8' | 'utf-16le' | 'utf-16be' | 'utf-32' {
  if ((a === 0 && b === 0) || (c === 0 && d === 0)) return 'utf-32'
  if ((a === 0xff && b === 0xfe) || b === 0) return 'utf-16le'
  if ((a === 0xfe && b === 0xff) || a === 0) return 'utf-16be'
  return 'utf-8'
}

function tidy(text: string): string {
  return text.replace(/^\ufeff+/, '').replace(/\r+\n?/g, '\n')
}
