// Fails when a package's source imports something that the table in docs/architecture.md does not allow,
// or when files import one another in a cycle, even for types alone.
import { readdirSync, readFileSync } from 'node:fs'
import { isBuiltin } from 'node:module'
import { dirname, join, relative, resolve } from 'node:path'
import ts from 'typescript'

const ENGINE = ['core', 'app', 'storage', 'engine']
const NODE = [...ENGINE, 'network', 'replies']
const MAY_IMPORT = {
  core: [],
  replies: ['core'],
  planning: ['core'],
  app: ['core'],
  storage: ['core', 'app'],
  network: ['core'],
  engine: ['core', 'app', 'storage'],
  node: NODE,
  client: ['core', 'replies'],
  sim: [...ENGINE, 'network'],
  explorer: ['client', 'planning'],
  tools: ['core', 'replies', 'planning', 'app', 'network', 'node', 'client'],
  cli: ['core', 'planning', 'app', 'node', 'client', 'sim', 'tools'],
}
const LOADS_IN_BROWSER = ['core', 'replies', 'planning', 'client', 'explorer']

const root = resolve(process.argv[2] ?? '.')
const { dependencies = {}, devDependencies = {} } = JSON.parse(
  readFileSync(join(root, 'package.json'), 'utf8'),
)

function faultOf(workspace, file, specifier) {
  if (specifier.startsWith('.')) {
    const target = relative(join(root, 'packages', workspace), resolve(dirname(file), specifier))
    return target.startsWith('..') ? 'reaches outside its package' : undefined
  }
  if (specifier.startsWith('@flexbft/')) {
    const allowed = MAY_IMPORT[workspace]?.includes(specifier.split('/')[1])
    return allowed ? undefined : `is not among the packages that ${workspace} may import`
  }
  if (isBuiltin(specifier)) {
    return LOADS_IN_BROWSER.includes(workspace) ? 'does not load in a browser' : undefined
  }
  const name = specifier.split('/', specifier.startsWith('@') ? 2 : 1).join('/')
  // The explorer ships as a bundle that holds its libraries, so users need not install them.
  if (workspace === 'explorer' && name in devDependencies) return undefined
  return name in dependencies ? undefined : 'is not in the dependencies of the root package.json'
}

/** For each source file, those that it imports by a relative path. The table rules out cycles between packages. */
const graph = new Map()

function reportCycles() {
  const done = new Set()
  const visit = (file, path) => {
    if (path.includes(file)) {
      const cycle = [...path.slice(path.indexOf(file)), file].map((each) => relative(root, each))
      console.error(`an import cycle: ${cycle.join(' -> ')}`)
      process.exitCode = 1
    } else if (!done.has(file)) {
      for (const next of graph.get(file) ?? []) visit(next, [...path, file])
      done.add(file)
    }
  }
  for (const file of graph.keys()) visit(file, [])
}

for (const workspace of readdirSync(join(root, 'packages'))) {
  const folder = join(root, 'packages', workspace)
  for (const name of readdirSync(folder, { recursive: true })) {
    if (!/^src[\\/].*\.tsx?$/.test(name)) continue
    const file = join(folder, name)
    const { importedFiles } = ts.preProcessFile(readFileSync(file, 'utf8'), true, true)
    const stems = importedFiles
      .filter(({ fileName }) => fileName.startsWith('.'))
      .map(({ fileName }) => resolve(dirname(file), fileName).replace(/\.js$/, ''))
    graph.set(
      file,
      [...new Set(stems)].flatMap((stem) => [`${stem}.ts`, `${stem}.tsx`]),
    )

    for (const { fileName } of importedFiles) {
      const fault = faultOf(workspace, file, fileName)
      if (fault === undefined) continue
      console.error(`${relative(root, file)}: '${fileName}' ${fault}`)
      process.exitCode = 1
    }
  }
}
reportCycles()
