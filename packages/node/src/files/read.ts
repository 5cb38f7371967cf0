/** The one reader of JSON and TOML files. Every error names the file, and the line or key. */
import { required } from '@flexbft/core'
import { type Node, type ParseError, parseTree, printParseErrorCode } from 'jsonc-parser'
import { parse as parseToml, TomlError } from 'smol-toml'
import type { z } from 'zod'
import { OperatorError } from '../text/index.js'
import { checked } from './check.js'
import { readTextFile } from './text-file.js'

const JSON_FAULTS: Readonly<Record<string, string>> = {
  InvalidSymbol: 'expected JSON, with keys and text in straight double quotes',
  InvalidNumberFormat: 'expected a number',
  PropertyNameExpected: 'expected a key in double quotes',
  ValueExpected: 'expected a value',
  ColonExpected: 'expected a colon',
  CommaExpected: 'expected a comma',
  CloseBraceExpected: 'expected a closing }',
  CloseBracketExpected: 'expected a closing ]',
  EndOfFileExpected: 'expected the end of the file',
  UnexpectedEndOfString: 'expected a closing double quote',
  InvalidEscapeCharacter: 'expected an escape; write a backslash as \\\\',
}

/** Comments and trailing commas are allowed. A repeated key is not: readers disagree on which one counts. */
export function readJsonFile(path: string): unknown
export function readJsonFile<T>(path: string, schema: z.ZodType<T>): T
export function readJsonFile(path: string, schema?: z.ZodType): unknown {
  const value = parseJson(path, readTextFile(path))
  return schema === undefined ? value : checked(schema, value, path)
}

export function readTomlFile(path: string): Record<string, unknown> {
  const text = readTextFile(path)
  // A failed copy leaves an empty file, and running on defaults could prune an archive.
  if (text.trim() === '')
    throw new OperatorError(`${path} is empty; restore it, or write version = 1 for the defaults`)
  try {
    return parseToml(text)
  } catch (error) {
    if (!(error instanceof TomlError)) throw error
    const cause = error.message.split('\n')[0]?.replace(/^Invalid TOML document: /, '')
    const hint = 'expected lines such as key = "text", each key once, with backslashes doubled'
    throw syntaxFault(path, text, error.line, `${cause}; ${hint}`)
  }
}

/** Text copied from a web page or a word processor looks right, so its stray characters are named. */
function syntaxFault(path: string, text: string, line: number, message: string): OperatorError {
  const hasLookalike = /[\u00a0\u2007\u202f\u200b\u2018-\u201f]/.test(text.split('\n')[line - 1] ?? '')
  const note = hasLookalike ? ' (the line holds a no-break space or a curly quote; type it again)' : ''
  return new OperatorError(`${path}, line ${line}: ${message}${note}`)
}

function parseJson(path: string, text: string): unknown {
  const faultAt = (offset: number, message: string): OperatorError =>
    syntaxFault(path, text, text.slice(0, offset).split('\n').length, message)

  function valueAt(node: Node): unknown {
    if (node.type === 'array') return (node.children ?? []).map(valueAt)
    if (node.type !== 'object') return node.value

    const members = new Map<string, unknown>()
    for (const property of node.children ?? []) {
      const key = required(property.children?.[0], 'the key of a property')
      const value = required(property.children?.[1], 'the value of a property')
      if (members.has(key.value)) {
        throw faultAt(key.offset, `the key ${JSON.stringify(key.value)} appears twice; keep one`)
      }
      members.set(key.value, valueAt(value))
    }
    return Object.fromEntries(members)
  }

  try {
    const errors: ParseError[] = []
    const tree = parseTree(text, errors, { allowTrailingComma: true, allowEmptyContent: true })
    const [first] = errors
    if (first !== undefined) {
      throw faultAt(first.offset, JSON_FAULTS[printParseErrorCode(first.error)] ?? 'expected JSON')
    }
    if (tree === undefined) throw new OperatorError(`${path} is empty; expected JSON`)
    return valueAt(tree)
  } catch (error) {
    throw error instanceof RangeError ? new OperatorError(`${path} is nested too deeply to read`) : error
  }
}
