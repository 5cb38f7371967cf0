// npm runs this before packing, on an install from git, and when a project links to this folder.
// An installed copy is linked to as well, by `flexbft new`, and it has no sources and nothing to build.
import { existsSync } from 'node:fs'

const has = (path) => existsSync(new URL(path, import.meta.url))
// `npx flexbft` in a clone runs this too, each time, perhaps under a devnet that is running from dist/.
const isBuiltForNpx = process.env.npm_command === 'exec' && has('../dist/cli.js')

if (has('../packages') && !isBuiltForNpx) {
  process.argv.push('--types')
  await import('./build.mjs')
}
