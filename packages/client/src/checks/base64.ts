import { ProofError } from '@flexbft/core'

/** Takes only the one spelling that a node writes, so that no edit of a reply goes unnoticed. */
export function fromBase64(text: string, what = 'text'): Uint8Array {
  const binary = tryDecode(text)
  if (binary === undefined || btoa(binary) !== text) throw new ProofError(`the ${what} is not base64`)
  return Uint8Array.from(binary, (character) => character.charCodeAt(0))
}

function tryDecode(text: string): string | undefined {
  try {
    return atob(text)
  } catch {
    return undefined
  }
}
