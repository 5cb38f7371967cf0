/** The schema as a list, for whatever treats all settings alike. */
import type { z } from 'zod'
import { SECTIONS } from './schema.js'

export type SettingValue = string | number | boolean | readonly string[]

export interface SettingInfo {
  readonly section: string
  readonly key: string
  readonly variable: string
  readonly description: string
  readonly fallback: SettingValue
  readonly schema: z.ZodType
}

export interface SectionInfo {
  readonly name: string
  readonly description: string
  readonly settings: readonly SettingInfo[]
}

export const CATALOG: readonly SectionInfo[] = Object.entries(SECTIONS).map(([name, section]) => ({
  name,
  description: section.description ?? '',
  settings: Object.entries<z.ZodPrefault>(section.unwrap().shape).map(([key, schema]) => ({
    section: name,
    key,
    variable: `FLEXBFT_${name}_${key}`.toUpperCase(),
    description: schema.description ?? '',
    fallback: schema.def.defaultValue as SettingValue,
    schema,
  })),
}))

export const ALL_SETTINGS: readonly SettingInfo[] = CATALOG.flatMap(({ settings }) => settings)
