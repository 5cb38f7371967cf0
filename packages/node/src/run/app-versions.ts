import { readdir, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { type App, type AppVersions, hookNameWarnings, loadApp } from '@flexbft/app'
import type { Log } from '@flexbft/core'
import type { Home } from '../home/home.js'
import { codeOf, messageOf } from '../text/index.js'

export const VERSIONS_SCAN_MS = 1000
const FILE_PATTERN = /^v([1-9]\d{0,8})\.[cm]?[jt]s$/

/** The later versions of a home's app: `apps/v2.ts`, `apps/v3.js` and so on. They may be put there while the node runs. */
export class InstalledVersions implements AppVersions {
  private readonly apps = new Map<number, App>()
  /** The size and time of each file when it was last tried. */
  private readonly tried = new Map<string, string>()
  private readonly inUse = new Set<number>()
  private scanning: Promise<void> | undefined

  constructor(
    private readonly home: Home,
    private readonly log: Log,
  ) {}

  get(version: number): App | undefined {
    const app = this.apps.get(version)
    if (app !== undefined) this.inUse.add(version)
    return app
  }

  remedy(version: number): string {
    return `put it in the home as apps/v${version}.ts or apps/v${version}.js`
  }

  /** Loads what is new. A version that has run is not replaced before a restart. */
  scan(): Promise<void> {
    this.scanning ??= this.loadChanged().finally(() => {
      this.scanning = undefined
    })
    return this.scanning
  }

  private async loadChanged(): Promise<void> {
    const { apps: folder } = this.home.paths
    const names = await readdir(folder).catch((error) => {
      if (codeOf(error) === 'ENOENT') return []
      throw error
    })
    for (const name of names.sort()) {
      const version = Number(FILE_PATTERN.exec(name)?.[1])
      if (Number.isNaN(version) || this.inUse.has(version)) continue
      const path = join(folder, name)
      const { size, mtimeMs } = await stat(path)
      if (this.tried.get(name) === `${size} ${mtimeMs}`) continue
      this.tried.set(name, `${size} ${mtimeMs}`)
      await this.load(version, path)
    }
  }

  private async load(version: number, path: string): Promise<void> {
    const { log, home } = this
    const { name } = home.chain.genesis.app
    try {
      const app = await loadApp(path, home.paths.root)
      if (app.name !== name) throw new Error(`${path} is named "${app.name}", but this chain runs "${name}"`)
      for (const warning of hookNameWarnings(app)) log.warn({ version }, warning)
      this.apps.set(version, app)
      log.info({ version, path }, 'a version of the app is installed')
    } catch (error) {
      log.error({ version }, `a version of the app cannot be used: ${messageOf(error)}`)
    }
  }
}
