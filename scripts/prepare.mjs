// npm runs this before packing, on an install from git, and when a project links to this folder.
// An installed copy is linked to as well, by `flexbft new`, and it has no sources and nothing to build.
import { existsSync } from 'node:fs'

if (existsSync(new URL('../packages', import.meta.url))) {
  process.argv.push('--types')
  await import('./build.mjs')
}
