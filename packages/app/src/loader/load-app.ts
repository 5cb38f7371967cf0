import { stat } from 'node:fs/promises'
import { resolve } from 'node:path'
import { required } from '@flexbft/core'
import { distance } from 'fastest-levenshtein'
import type { App } from '../app.js'
import { kv } from '../apps/kv.js'
import { token } from '../apps/token.js'
import { AppError } from '../runtime/execution.js'
import { refusalOf } from '../runtime/refusal.js'
import { type AppSource, appSources } from './app-source.js'
import { compile, importBundle } from './bundle.js'
import { HOOKS } from './hook-names.js'

const VALIDATING_HOOKS = ['check', 'execute', 'checkBlock'] as const
const BUILT_IN = new Map([kv, token].map((app) => [app.name, app]))

export function isBuiltInApp(name: string): boolean {
  return BUILT_IN.has(name)
}

/** `kv`, `token`, or the default export of a TypeScript or JavaScript file. Throws a one-line `AppError`. */
export async function loadApp(nameOrPath: string, baseDir: string): Promise<App> {
  if (isBuiltInApp(nameOrPath)) return loadAppSource({ builtIn: nameOrPath })

  const file = resolve(baseDir, nameOrPath)
  try {
    await requireFile(file)
    return await loadAppSource(await compile(file))
  } catch (error) {
    throw new AppError(`cannot load the app ${file}: ${refusalOf(error).reason}`, { cause: error })
  }
}

export async function loadAppSource(source: AppSource): Promise<App> {
  const app =
    'builtIn' in source
      ? required(BUILT_IN.get(source.builtIn), 'a built-in app')
      : asApp(defaultExport(await importBundle(source)))
  appSources.set(app, source)
  return app
}

async function requireFile(file: string): Promise<void> {
  const remedy = 'name kv, token, or a TypeScript or JavaScript file'
  const found = await stat(file).catch((error: NodeJS.ErrnoException) => {
    throw error.code === 'ENOENT' ? new Error(`there is no such file; ${remedy}`) : error
  })
  if (!found.isFile()) throw new Error(`it is not a file; ${remedy}`)
}

function defaultExport(exports: Record<string, unknown>): unknown {
  // A module that was compiled to CommonJS holds its default export one level down.
  const { __esModule, default: inner } = Object(exports.default)
  return __esModule === true ? inner : exports.default
}

function asApp(value: unknown): App {
  const members: Record<string, unknown> = Object(value)
  const isEmpty = Object.keys(members).length === 0 && members.execute === undefined
  if (typeof value !== 'object' || isEmpty) {
    throw new TypeError(
      'its default export is missing or is no app; write "export default { name, execute }"',
    )
  }
  if (typeof members.name !== 'string' || members.name === '') throw new TypeError('"name" must be a string')

  // With one of these misspelt every payload would pass, which is worth more than the warning that other names get.
  for (const key of Object.keys(members)) {
    if (HOOKS.some((hook) => hook === key) || typeof members[key] !== 'function') continue
    const meant = VALIDATING_HOOKS.find((hook) => members[hook] === undefined && isTypo(key, hook))
    if (meant !== undefined) throw new TypeError(`"${key}" is not a hook; did you mean "${meant}"?`)
  }
  for (const hook of HOOKS) {
    const type = members[hook] === null ? 'null' : typeof members[hook]
    if (type === 'function' || (type === 'undefined' && hook !== 'execute')) continue
    throw new TypeError(`"${hook}" must be a function, not ${type}`)
  }
  return value as App
}

/** One wrong letter, or the right letters in a wrong order or case. */
function isTypo(key: string, hook: string): boolean {
  const letters = (word: string): string => [...word.toLowerCase()].sort().join('')
  return distance(key, hook) <= 1 || letters(key) === letters(hook)
}
