// Makes a clone ready to run: installs dependencies when the lockfile has changed, then builds.
import { spawnSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))

const INSTALLED_HASH_FILE = 'node_modules/.installed-lockfile'
const lockfile = createHash('sha256').update(readFileSync('package-lock.json')).digest('hex')

if (!existsSync(INSTALLED_HASH_FILE) || readFileSync(INSTALLED_HASH_FILE, 'utf8') !== lockfile) {
  console.error('Installing dependencies...')
  // Native modules ship prebuilt inside their packages, so no install script has to run.
  const flags = ['--ignore-scripts', '--include=dev', '--no-audit', '--no-fund', '--loglevel=error']
  const command = existsSync('node_modules') ? ['install', '--no-save'] : ['ci']
  const install = spawnSync('npm', [...command, ...flags], {
    stdio: 'inherit',
    shell: process.platform === 'win32',
  })
  if (install.status !== 0) process.exit(install.status ?? 1)
  writeFileSync(INSTALLED_HASH_FILE, lockfile)
}

await import('./build.mjs')
