/** Flags beat variables, which beat the file. Each is checked alone, so that an error names its own source. */
import { formatDuration } from '@flexbft/core'
import { checked, readTomlFile, suggestion } from '../files/index.js'
import { OperatorError } from '../text/index.js'
import { ALL_SETTINGS, CATALOG, type SettingInfo } from './catalog.js'
import { type Config, configSchema, type Settings } from './schema.js'

export type Environment = Readonly<Record<string, string | undefined>>

type Layer = Record<string, Record<string, unknown>>

const BOOLEANS = new Map([
  ...['true', 'yes', 'on', '1'].map((word) => [word, true] as const),
  ...['false', 'no', 'off', '0'].map((word) => [word, false] as const),
])

export function loadConfig(path: string, environment: Environment = {}, overrides: Settings = {}): Config {
  const { version, ...file } = readTomlFile(path)
  checked(configSchema, { version, ...file }, path)
  checked(configSchema, overrides, 'the settings given')

  const config = configSchema.parse(mergeSettings(file, settingsOfVariables(environment), overrides))
  const conflict = conflictIn(config)
  if (conflict !== undefined) throw new OperatorError(`${path}, with its variables and flags: ${conflict}`)
  return config
}

/** Later layers win, key by key. */
export function mergeSettings(...layers: readonly Settings[]): Settings {
  const merged: Layer = {}
  for (const [section, values] of layers.flatMap((layer) => Object.entries(layer))) {
    const given = Object.entries(values ?? {}).filter(([, value]) => value !== undefined)
    merged[section] = { ...merged[section], ...Object.fromEntries(given) }
  }
  return merged
}

/** One setting as a flag gives it: `name` is `section.key`, and `source` names the flag in errors. */
export function settingOfText(name: string, text: string, source: string): Settings {
  const nameOf = ({ section, key }: SettingInfo): string => `${section}.${key}`
  const setting = ALL_SETTINGS.find((candidate) => nameOf(candidate) === name)
  if (setting !== undefined) return layerOf(setting, text, source)
  throw new OperatorError(`${source}: unknown setting; ${suggestion(name, ALL_SETTINGS.map(nameOf))}`)
}

function settingsOfVariables(environment: Environment): Settings {
  const layers: Settings[] = []
  for (const [variable, text] of Object.entries(environment)) {
    const section = CATALOG.find(({ name }) => variable.startsWith(`FLEXBFT_${name.toUpperCase()}_`))
    // Deployment templates leave a variable empty to mean that it is not set.
    if (section === undefined || text === undefined || text === '') continue

    const setting = section.settings.find((candidate) => candidate.variable === variable)
    if (setting === undefined) {
      const known = section.settings.map((candidate) => candidate.variable)
      throw new OperatorError(`${variable}: unknown variable; ${suggestion(variable, known)}`)
    }
    layers.push(layerOf(setting, text, variable))
  }
  return mergeSettings(...layers)
}

function layerOf(setting: SettingInfo, text: string, source: string): Settings {
  const value = typedLike(setting.fallback, text)
  checked(setting.schema, value, source)
  return { [setting.section]: { [setting.key]: value } }
}

/** Text that is not of the default's type stays text, for the schema to complain about. */
function typedLike(fallback: unknown, text: string): unknown {
  const word = text.trim().toLowerCase()
  if (typeof fallback === 'boolean') return BOOLEANS.get(word) ?? text
  if (typeof fallback === 'number') return /^-?\d+$/.test(word) ? Number(word) : text
  if (Array.isArray(fallback)) return word === '[]' ? [] : text.split(/[\s,]+/).filter(Boolean)
  return text
}

function conflictIn({ consensus, p2p }: Config): string | undefined {
  const [timeout, cap, heartbeat] = [consensus.timeout, consensus.timeout_cap, consensus.heartbeat].map(
    formatDuration,
  )
  if (consensus.timeout <= consensus.heartbeat) {
    return `consensus.timeout (${timeout}) must exceed consensus.heartbeat (${heartbeat}), or idle leaders are blamed; change one`
  }
  if (consensus.timeout_cap < consensus.timeout) {
    return `consensus.timeout_cap (${cap}) must be at least consensus.timeout (${timeout}); change one`
  }
  if (p2p.configured_peers_only && p2p.peers.length === 0 && p2p.private_peers.length === 0) {
    return 'p2p.configured_peers_only is set and p2p.peers is empty, so the node could talk to nobody; add its peers'
  }
  return undefined
}
