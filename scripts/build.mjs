// Bundles the workspaces into dist/. With --types it also writes the declarations that the package ships.
import { execFileSync } from 'node:child_process'
import { chmodSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { dirname, join, relative } from 'node:path'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))

const manifest = JSON.parse(readFileSync('package.json', 'utf8'))

async function bundle() {
  await build({
    entryPoints: {
      cli: 'packages/cli/src/main.ts',
      app: 'packages/app/src/public.ts',
      client: 'packages/client/src/public.ts',
      core: 'packages/core/src/public.ts',
      node: 'packages/node/src/public.ts',
    },
    outdir: 'dist',
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    external: Object.keys(manifest.dependencies),
    logLevel: 'warning',
  })
  chmodSync('dist/cli.js', 0o755)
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
await bundle()
if (process.argv.includes('--types')) declare()
