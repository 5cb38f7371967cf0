// Bundles the explorer for browsers into dist/explorer/, where a node looks for it.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { basename, extname, join } from 'node:path'
import { build } from 'esbuild'

const SOURCE = 'packages/explorer/src'
const TARGET = 'dist/explorer'

/** zod carries its messages in some fifty languages, and only English is ever chosen. */
const withoutLocales = {
  name: 'without-locales',
  setup(bundler) {
    bundler.onLoad({ filter: /zod[\\/]v4[\\/]locales[\\/]index\.js$/ }, () => ({ contents: 'export {}' }))
  },
}

export async function buildExplorer() {
  const { metafile } = await build({
    entryPoints: ['main.tsx', 'main.css', 'icon.svg'].map((name) => join(SOURCE, name)),
    outdir: join(TARGET, 'assets'),
    // A name changes with its contents, so browsers may keep each file for ever.
    entryNames: '[name]-[hash]',
    loader: { '.svg': 'copy' },
    bundle: true,
    minify: true,
    format: 'esm',
    platform: 'browser',
    target: 'es2023',
    plugins: [withoutLocales],
    metafile: true,
    logLevel: 'warning',
  })

  let page = readFileSync(join(SOURCE, 'index.html'), 'utf8')
  for (const name of Object.keys(metafile.outputs).map((path) => basename(path))) {
    page = page.replace(`assets/${name.split('-')[0]}${extname(name)}`, `assets/${name}`)
  }
  writeFileSync(join(TARGET, 'index.html'), page)
  writeFileSync(join(TARGET, 'licenses.txt'), licencesOf(Object.keys(metafile.inputs)))
}

/** The bundle holds copies of libraries, whose licences must travel with them. */
function licencesOf(inputs) {
  const folders = new Set(inputs.flatMap((path) => /.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []))
  const texts = [...folders].sort().map((folder) => {
    const file = readdirSync(folder).find((name) => /^licen[cs]e/i.test(name))
    if (file === undefined) throw new Error(`${folder} has no licence file, so the explorer cannot ship it`)
    return `${folder.split('node_modules/').at(-1)}\n\n${readFileSync(join(folder, file), 'utf8')}`
  })
  return texts.join('\n\n')
}
