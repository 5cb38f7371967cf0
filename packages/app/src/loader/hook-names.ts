import { distance } from 'fastest-levenshtein'
import type { App } from '../app.js'

export const HOOKS = [
  'init',
  'migrate',
  'check',
  'execute',
  'query',
  'orderBlock',
  'checkBlock',
  'endBlock',
] as const

/** What other chains' application interfaces call the nearest hook, in lower case. */
const FOREIGN_NAMES: Readonly<Record<string, (typeof HOOKS)[number]>> = {
  initchain: 'init',
  initgenesis: 'init',
  checktx: 'check',
  validatetx: 'check',
  validatebasic: 'check',
  delivertx: 'execute',
  applytx: 'execute',
  executetx: 'execute',
  prepareproposal: 'orderBlock',
  processproposal: 'checkBlock',
  validateblock: 'checkBlock',
  beginblock: 'endBlock',
  finalizeblock: 'endBlock',
  endblocker: 'endBlock',
}

/** A warning for each function of the app that looks as if it were meant as a hook, and that the node never calls. */
export function hookNameWarnings(app: App): string[] {
  return [...functionNames(app)].flatMap((name) => {
    if (HOOKS.some((hook) => hook === name)) return []
    const plain = name.toLowerCase().replaceAll('_', '')
    const isNear = (hook: string): boolean => distance(plain, hook.toLowerCase()) <= (hook.length > 5 ? 2 : 1)
    const meant = Object.hasOwn(FOREIGN_NAMES, plain) ? FOREIGN_NAMES[plain] : HOOKS.find(isNear)
    return meant === undefined
      ? []
      : `the app's "${name}" is not a hook, so the node never calls it; did you mean "${meant}"?`
  })
}

/** A class's methods too. No getter is run. */
function functionNames(app: App): Set<string> {
  const names = new Set<string>()
  for (let owner = app; owner !== null && owner !== Object.prototype; owner = Object.getPrototypeOf(owner)) {
    for (const [name, { value }] of Object.entries(Object.getOwnPropertyDescriptors(owner)))
      if (typeof value === 'function') names.add(name)
  }
  return names
}
