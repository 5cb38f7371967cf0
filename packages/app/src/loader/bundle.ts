/** Compiles an app's own files to one module that runs from memory, so its folder needs nothing installed. */
import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises'
import { isBuiltin } from 'node:module'
import { tmpdir } from 'node:os'
import { basename, dirname, extname, isAbsolute, join } from 'node:path'
import { pathToFileURL } from 'node:url'
import type { Loader, Message, Plugin } from 'esbuild'
import * as publicApi from '../public.js'
import type { Bundle } from './app-source.js'
import { addSourceMap } from './app-stack.js'

const INLINE_MAP = /^\/\/# sourceMappingURL=data:application\/json;base64,(?=[\w+/=]+\s*$(?![\s\S]))/m
const PUBLIC_MODULE = 'flexbft/app'
const LOADERS: Readonly<Record<string, Loader>> = { '.ts': 'ts', '.mts': 'ts', '.cts': 'ts' }

let loadCount = 0
let buildsRunning = 0

/** Each call gives the code of a new module. */
export async function compile(file: string): Promise<Bundle> {
  const { code, globalKey } = await bundle(file)
  const [source, sourceMap = ''] = code.split(INLINE_MAP)
  const url = `${pathToFileURL(file)}?bundled`
  addSourceMap(url, Buffer.from(sourceMap, 'base64').toString())
  return { code: `${source}\n//# sourceURL=${url}`, globalKey }
}

/** The module's exports. Any thread can import it. */
export function importBundle({ code, globalKey }: Bundle): Promise<Record<string, unknown>> {
  providePublicModule(globalKey)
  return import(/* @vite-ignore */ `data:text/javascript;base64,${Buffer.from(code).toString('base64')}`)
}

/** For tests: errors name lines of the source. Node maps them only for a module that it read from a file. */
export async function importWithSourceMap(file: string): Promise<void> {
  const { code, globalKey } = await bundle(file)
  providePublicModule(globalKey)
  const folder = await mkdtemp(join(tmpdir(), 'flexbft-bundle-'))
  try {
    const bundled = join(folder, `${basename(file)}.mjs`)
    await writeFile(bundled, code)
    process.setSourceMapsEnabled(true)
    await import(/* @vite-ignore */ pathToFileURL(bundled).href)
  } finally {
    await rm(folder, { recursive: true })
  }
}

function providePublicModule(globalKey: string): void {
  Reflect.set(globalThis, Symbol.for(globalKey), publicApi)
}

async function bundle(file: string): Promise<Bundle> {
  // A name for each load, which the code holds, makes each a new module and keeps two copies of this package in one process apart.
  const globalKey = `${PUBLIC_MODULE} ${import.meta.url} ${++loadCount}`

  const esbuild = await import('esbuild')
  buildsRunning++
  try {
    const { outputFiles } = await esbuild.build({
      entryPoints: [file],
      absWorkingDir: dirname(file),
      bundle: true,
      write: false,
      sourcemap: 'inline',
      sourcesContent: false,
      sourceRoot: `${pathToFileURL(dirname(file))}/`,
      format: 'esm',
      platform: 'node',
      target: 'node20',
      // Choose the files of a package that Node itself would.
      conditions: [],
      mainFields: ['main'],
      banner: {
        js: `const require = process.getBuiltinModule('node:module').createRequire(${JSON.stringify(file)}); // ${globalKey}`,
      },
      logLevel: 'silent',
      plugins: [publicModule(globalKey), installedPackages(), ownLocations()],
    })
    return { code: outputFiles.map(({ text }) => text).join('\n'), globalKey }
  } catch (error) {
    const [first] = (error as { errors?: Message[] }).errors ?? []
    if (first === undefined) throw error
    const { location, text } = first
    throw new Error(
      location === null ? text : `${location.file}:${location.line}:${location.column + 1}: ${text}`,
    )
  } finally {
    // Otherwise the compiler's process would sit beside the node for good.
    if (--buildsRunning === 0) await esbuild.stop()
  }
}

/** Resolves `flexbft/app` to the copy that is running, whatever the app's folder has installed. */
function publicModule(globalKey: string): Plugin {
  const contents = `export const { ${Object.keys(publicApi)} } = globalThis[Symbol.for(${JSON.stringify(globalKey)})]`
  return {
    name: 'public-module',
    setup(build): void {
      build.onResolve({ filter: /^flexbft\/app$/ }, () => ({ path: PUBLIC_MODULE, namespace: 'flexbft' }))
      build.onLoad({ filter: /./, namespace: 'flexbft' }, () => ({ contents }))
    },
  }
}

/** Node loads installed packages from where they are, since native ones cannot be bundled. */
function installedPackages(): Plugin {
  const isInner = Symbol()
  return {
    name: 'installed-packages',
    setup(build): void {
      build.onResolve({ filter: /^[^.]/ }, async ({ path: name, kind, resolveDir, importer, pluginData }) => {
        if (pluginData === isInner || isAbsolute(name) || isBuiltin(name)) return undefined

        const { path } = await build.resolve(name, { kind, resolveDir, importer, pluginData: isInner })
        if (!/[\\/]node_modules[\\/].*\.([cm]?js|node)$/.test(path)) return undefined
        return { path: kind === 'require-call' ? path : pathToFileURL(path).href, external: true }
      })
    },
  }
}

/** Lets each file find the files beside it, as it could before it was bundled. */
function ownLocations(): Plugin {
  return {
    name: 'own-locations',
    setup(build): void {
      build.onLoad({ filter: /\.[cm]?[jt]s$/, namespace: 'file' }, async ({ path }) => {
        const source = await readFile(path, 'utf8')
        if (!/import\.meta|__dirname|__filename/.test(source)) return undefined

        const define = {
          'import.meta.url': JSON.stringify(pathToFileURL(path).href),
          'import.meta.dirname': JSON.stringify(dirname(path)),
          'import.meta.filename': JSON.stringify(path),
          __dirname: JSON.stringify(dirname(path)),
          __filename: JSON.stringify(path),
        }
        const loader = LOADERS[extname(path)] ?? 'js'
        const { code } = await build.esbuild.transform(source, {
          define,
          loader,
          sourcefile: path,
          sourcemap: 'inline',
        })
        return { contents: code }
      })
    },
  }
}
