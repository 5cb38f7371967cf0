import { mkdirSync, symlinkSync } from 'node:fs'
import { createRequire } from 'node:module'
import { basename, dirname, join, resolve } from 'node:path'
import { writeFileAtomic, writeFolderAtomic } from '@flexbft/node/files'
import { projectFiles } from './template.js'

/** Returns the app's name. */
export function writeProject(dir: string): string {
  const folder = resolve(dir)
  const name = appNameOf(basename(folder))
  const flexbftPath = dirname(createRequire(import.meta.url).resolve('flexbft/package.json'))

  writeFolderAtomic(folder, (draft) => {
    for (const [file, text] of Object.entries(projectFiles(name, flexbftPath))) {
      writeFileAtomic(join(draft, file), text)
    }
    installSymlinks(join(draft, 'node_modules'), flexbftPath)
  })
  return name
}

/** What `npm install` would make of the `file:` dependency, so that the project runs at once and offline. */
function installSymlinks(modules: string, flexbftPath: string): void {
  mkdirSync(join(modules, '.bin'), { recursive: true })
  symlinkSync(flexbftPath, join(modules, 'flexbft'), 'junction')
  if (process.platform === 'win32') {
    writeFileAtomic(join(modules, '.bin', 'flexbft.cmd'), '@node "%~dp0..\\flexbft\\dist\\cli.js" %*\r\n')
  } else {
    symlinkSync('../flexbft/dist/cli.js', join(modules, '.bin', 'flexbft'))
  }
}

/** A name that npm, a genesis and a string literal all take as it is. */
function appNameOf(folderName: string): string {
  const plain = folderName.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase()
  const name = (plain.match(/[a-z0-9]+/g) ?? ['app']).join('-').slice(0, 60)
  // A node that was given no module would silently run the built-in app of that name.
  return ['kv', 'token', 'flexbft'].includes(name) ? `my-${name}` : name
}
