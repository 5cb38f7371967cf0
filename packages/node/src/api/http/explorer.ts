/** The explorer's files, which the build leaves in a folder beside the bundled node. */
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { extname, join, sep } from 'node:path'
import { fileURLToPath } from 'node:url'
import type { Asset } from '../source.js'

const TYPES: Readonly<Record<string, string>> = {
  '.html': 'text/html; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.svg': 'image/svg+xml',
  '.txt': 'text/plain; charset=utf-8',
}

/** Nothing inline, nothing from another origin, and no string may become markup. */
const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join('; ')

/**
 * Reads every file now, so that no request names a path on disk and an upgrade in place cannot mix two versions.
 * Where the folder is missing, as when a program has bundled the node into itself, there is no explorer.
 */
export function explorerAssets(
  folder: string = fileURLToPath(new URL('explorer', import.meta.url)),
): (path: string) => Asset | undefined {
  const assets = new Map<string, Asset>()
  for (const name of existsSync(folder) ? readdirSync(folder, { recursive: true, encoding: 'utf8' }) : []) {
    const type = TYPES[extname(name)]
    if (type === undefined) continue

    const path = name === 'index.html' ? '/' : `/${name.replaceAll(sep, '/')}`
    const headers = {
      'content-type': type,
      'content-security-policy': POLICY,
      'referrer-policy': 'no-referrer',
      'cache-control': path.startsWith('/assets/') ? 'public, max-age=31536000, immutable' : 'no-cache',
    }
    assets.set(path, { body: readFileSync(join(folder, name)), headers })
  }
  return (path) => assets.get(path)
}
