// The reference tables of docs/cli.md and docs/configuration.md, made from the code. `npm run docs` writes them.
import { readFileSync, writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import type { Command, Option } from 'commander'
import { createProgram } from '../packages/cli/src/program.js'
import { CATALOG } from '../packages/node/src/config/catalog.js'

const MARKER = '<!-- The rest of this page is made from the code by `npm run docs`. -->'

const PAGES = { 'cli.md': commandReference, 'configuration.md': settingReference }

/** Each page as it is, and as it should be. */
export function referencePages(): { path: string; actual: string; expected: string }[] {
  return Object.entries(PAGES).map(([name, reference]) => {
    const path = fileURLToPath(new URL(`../docs/${name}`, import.meta.url))
    const actual = readFileSync(path, 'utf8')
    const [prose = ''] = actual.split(MARKER)
    return { path, actual, expected: `${[prose.trimEnd(), MARKER, ...reference()].join('\n\n')}\n` }
  })
}

function settingReference(): string[] {
  return CATALOG.flatMap(({ name, description, settings }) => [
    `## [${name}]`,
    description,
    table(
      ['Key', 'Default', 'Meaning'],
      settings.map(({ key, fallback, description }) => [
        code(key),
        code(JSON.stringify(fallback)),
        description,
      ]),
    ),
  ])
}

function commandReference(): string[] {
  return createProgram().commands.flatMap((command) => describeCommand(command, 'flexbft'))
}

function describeCommand(command: Command, parent: string): string[] {
  const name = `${parent} ${command.name()}`
  if (command.commands.length > 0) return command.commands.flatMap((child) => describeCommand(child, name))

  const placeholder = ({ name, required }: { name: string; required: boolean }): string =>
    required ? `<${name}>` : `[${name}]`
  const operands = command.registeredArguments.map((argument) => [
    placeholder({ name: argument.name(), required: argument.required }),
    argument.description,
  ])
  const options = command.options
    .filter(({ hidden }) => !hidden)
    .map((option) => [option.flags, meaningOf(option)])
  const rows = [...operands, ...options].map(([spelling = '', meaning = '']) => [code(spelling), meaning])
  const summary = command.description().replace(/^./, (first) => first.toUpperCase())

  return [`## ${name}`, `${summary}.`, ...(rows.length > 0 ? [table(['Argument', 'Meaning'], rows)] : [])]
}

function meaningOf(option: Option): string {
  const fallback = option.defaultValueDescription ?? option.defaultValue
  const notes = [
    option.mandatory && fallback === undefined && 'required',
    option.argChoices && `one of ${option.argChoices.map(code).join(', ')}`,
    fallback !== undefined && String(fallback) !== '' && `default: ${code(String(fallback))}`,
    option.envVar && `variable: ${code(option.envVar)}`,
  ].filter(Boolean)
  return notes.length === 0 ? option.description : `${option.description} (${notes.join('; ')})`
}

function table(head: string[], rows: string[][]): string {
  const line = (cells: string[]): string =>
    `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`
  return [line(head), `|${'---|'.repeat(head.length)}`, ...rows.map(line)].join('\n')
}

function code(text: string): string {
  return `\`${text}\``
}

if (process.argv.includes('--write')) {
  for (const { path, expected } of referencePages()) writeFileSync(path, expected)
}
