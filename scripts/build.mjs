// Bundles the workspaces into dist/. With --types it also writes the declarations that the package ships.
import { execFileSync } from 'node:child_process'
import { chmodSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { isBuiltin } from 'node:module'
import { dirname, join, relative } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'
import { buildExplorer } from './build-explorer.mjs'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))

const manifest = JSON.parse(readFileSync('package.json', 'utf8'))

/**
 * These are over a thousand small modules. Loading them one by one takes most of a node's start-up time, so they
 * go into the bundle, at the versions that were tested. The rest stay ordinary dependencies.
 */
const BUNDLED =
  /^((libp2p|zod|fastify|prom-client|pino|it-pipe|it-length-prefixed)$|@(libp2p|chainsafe|multiformats|fastify)\/)/
const EXTERNAL = Object.keys(manifest.dependencies).filter((name) => !BUNDLED.test(name))

/** A bundled package gets its own dependencies, whose versions may differ from the product's. */
const externalToWorkspaces = {
  name: 'external-to-workspaces',
  setup(bundler) {
    bundler.onResolve({ filter: new RegExp(`^(${EXTERNAL.join('|')})(/|$)`) }, ({ importer }) =>
      relative('.', importer).startsWith('packages') ? { external: true } : undefined,
    )
  },
}

/** An ES module has no `require`, and a banner that made one would keep the client from loading in a browser. */
const requiredBuiltins = {
  name: 'required-builtins',
  setup(bundler) {
    bundler.onResolve({ filter: /^[\w:/]+$/ }, ({ path, kind }) =>
      kind === 'require-call' && isBuiltin(path) ? { path, namespace: 'builtin' } : undefined,
    )
    bundler.onLoad({ filter: /./, namespace: 'builtin' }, ({ path }) => ({
      contents: `module.exports = process.getBuiltinModule(${JSON.stringify(path)})`,
    }))
  },
}

/** zod's translations are a third of its size, which every start would have to parse. */
const englishOnly = {
  name: 'english-only',
  setup(bundler) {
    bundler.onLoad({ filter: /zod[\\/]v4[\\/]locales[\\/]index\.js$/ }, () => ({
      contents: "export { default as en } from './en.js'",
    }))
  },
}

function writeLicences(inputs) {
  const folders = new Set(inputs.flatMap((input) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(input) ?? []))
  const notices = [...folders].sort().map((folder) => {
    const { name, version, license } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))
    const files = readdirSync(folder).filter((file) => /^(licen[cs]e|notice)/i.test(file))
    const texts = files.map((file) => readFileSync(join(folder, file), 'utf8'))
    return [`${name} ${version} (${license})`, ...texts].join('\n\n')
  })
  writeFileSync('dist/THIRD-PARTY-LICENCES.txt', notices.join(`\n${'-'.repeat(80)}\n`))
}

const SHARED_OPTIONS = {
  outdir: 'dist',
  bundle: true,
  format: 'esm',
  platform: 'node',
  target: 'node20',
  plugins: [externalToWorkspaces, requiredBuiltins, englishOnly],
  logLevel: 'warning',
}

/** On its own, so that a thread loads only what it needs. The chunks look for it beside themselves. */
function bundleWorker() {
  return build({
    ...SHARED_OPTIONS,
    entryPoints: { 'check-worker': 'packages/app/src/workers/worker-main.ts' },
  })
}

async function bundle() {
  const { metafile } = await build({
    ...SHARED_OPTIONS,
    entryPoints: {
      cli: 'packages/cli/src/main.ts',
      app: 'packages/app/src/public.ts',
      client: 'packages/client/src/public.ts',
      core: 'packages/core/src/public.ts',
      node: 'packages/node/src/public.ts',
    },
    splitting: true,
    metafile: true,
  })
  chmodSync('dist/cli.js', 0o755)
  writeLicences(Object.keys(metafile.inputs))
}

/** The workspaces are not published, so their names become relative paths. */
function declare() {
  const flags = ['--noEmit', 'false', '--declaration', '--emitDeclarationOnly', '--noCheck']
  const paths = ['--rootDir', 'packages', '--outDir', 'dist/types']
  execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', ...flags, ...paths], {
    stdio: 'inherit',
  })

  for (const name of readdirSync('dist/types', { recursive: true })) {
    if (!name.endsWith('.d.ts')) continue
    const file = join('dist/types', name)
    const text = readFileSync(file, 'utf8').replace(/(['"])@flexbft\/(\w+)\1/g, (_, quote, workspace) => {
      const target = relative(dirname(file), `dist/types/${workspace}/src/index.js`).replaceAll('\\', '/')
      return `${quote}./${target}${quote}`
    })
    writeFileSync(file, text)
  }
}

rmSync('dist', { recursive: true, force: true })
await Promise.all([bundle(), bundleWorker(), buildExplorer()])
if (process.argv.includes('--types')) declare()
