/** Values as people read them. */
import { type Hash, type Json, toHex, type ValidatorIndex } from '@flexbft/client'
import type { ValidatorSet } from './model/validator-sets.js'

/** Controls but for tab and newline, and whatever could reorder or hide the text around it. */
const INVISIBLE = /[^\P{Cc}\t\n]|[\p{Bidi_Control}\p{Zl}\p{Zp}\u200b\u2060\ufeff]/gu

export function formatCount(count: number): string {
  return count.toLocaleString('en-US')
}

export function plural(count: number, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`
}

export function shortHash(hash: Hash): string {
  return hash.slice(0, 8)
}

export function formatAge(ageMs: number): string {
  const seconds = Math.max(0, Math.floor(ageMs / 1000))
  if (seconds < 120) return `${seconds} s`
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`
  return seconds < 172_800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86_400)} d`
}

export function formatTime(timeMs: number): string {
  return new Date(timeMs).toLocaleString(undefined, { dateStyle: 'medium', timeStyle: 'long' })
}

export function validatorName({ validators }: ValidatorSet, index: ValidatorIndex): string {
  return escapeInvisible(validators[index]?.name ?? `validator ${index}`)
}

/** A stranger's text, with what would be invisible spelled out. */
export function escapeInvisible(text: string): string {
  return text.replace(INVISIBLE, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)
}

/** UTF-8 as text, anything else as hex. */
export function payloadText(payload: Uint8Array): string {
  try {
    return escapeInvisible(new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(payload))
  } catch {
    return `0x${toHex(payload)}`
  }
}

export function jsonText(value: Json): string {
  return escapeInvisible(JSON.stringify(value, null, 2))
}

export function clipped(text: string, lengthMax: number): string {
  return text.length > lengthMax ? `${text.slice(0, lengthMax)}…` : text
}
