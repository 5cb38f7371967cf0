import { checked } from '../files/index.js'
import { inertJson } from '../text/index.js'
import { CATALOG, type SectionInfo, type SettingValue } from './catalog.js'
import { CONFIG_VERSION, configSchema, type Settings } from './schema.js'

const PREAMBLE = `# The settings of one flexbft node. A commented-out line shows a default.
# A flag beats a FLEXBFT_<SECTION>_<KEY> variable, which beats this file.

version = ${CONFIG_VERSION}
`

/** A config.toml that explains every key. Defaults stay comments, so that later releases can improve them. */
export function renderConfig(settings: Settings): string {
  checked(configSchema, settings, 'the settings given')
  const given = settings as Record<string, Record<string, SettingValue | undefined> | undefined>
  return [PREAMBLE, ...CATALOG.map((section) => renderSection(section, given[section.name] ?? {}))].join('\n')
}

/** A JSON string is also a TOML string, so no text can close its own quotes or start a line. */
export function tomlValue(value: SettingValue): string {
  if (!Array.isArray(value) || value.length < 2) return inertJson(value)
  return `[\n${value.map((item) => `  ${inertJson(item)},\n`).join('')}]`
}

function renderSection(section: SectionInfo, given: Record<string, SettingValue | undefined>): string {
  const entries = section.settings.map(({ key, description, fallback }) => {
    const value = given[key]
    const line = value === undefined ? `# ${key} = ${inertJson(fallback)}` : `${key} = ${tomlValue(value)}`
    return `\n# ${description}\n${line}\n`
  })
  return `\n# ${section.description}\n[${section.name}]\n${entries.join('')}`
}
