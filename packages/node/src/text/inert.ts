/** Controls, line separators, and the marks that reverse the direction of what follows them. */
const ACTIVE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu

const SHORT_ESCAPES: Readonly<Record<string, string>> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' }

/** The text on one line, with everything that a terminal would act on spelled as a JSON escape. */
export function inert(text: string): string {
  return text.replace(
    ACTIVE,
    (character) => SHORT_ESCAPES[character] ?? `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  )
}

/** JSON that parses to the same value and is safe on a terminal. */
export function inertJson(value: unknown, indent?: number): string {
  return (JSON.stringify(value, undefined, indent) ?? 'null').split('\n').map(inert).join('\n')
}

/** A word that a POSIX shell reads back as the same text. */
export function shellWord(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`
}
