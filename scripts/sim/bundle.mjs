import { mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'

export const root = fileURLToPath(new URL('../..', import.meta.url))

/** Bundles the simulator into a file that lasts as long as this process, and returns its path. */
export async function bundleSimulator(plugins = []) {
  // Inside node_modules, so that the bundle finds the third-party packages.
  const cache = join(root, 'node_modules/.cache')
  mkdirSync(cache, { recursive: true })
  const folder = mkdtempSync(join(cache, 'flexbft-sim-'))
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }))

  const { dependencies } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'))
  const outfile = join(folder, 'sim.mjs')
  await build({
    entryPoints: [join(root, 'packages/sim/src/index.ts')],
    outfile,
    bundle: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    external: Object.keys(dependencies),
    logLevel: 'silent',
    plugins,
  })
  return outfile
}

/** Reads a flag that takes a whole number, or exits as a misused command does. */
export function wholeNumber(name, text, min) {
  if (/^\d{1,14}$/.test(text) && Number(text) >= min) return Number(text)
  console.error(`--${name} is ${JSON.stringify(text)}; expected a whole number of at least ${min}`)
  process.exit(2)
}
