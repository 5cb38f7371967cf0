/** Builds a commit of this repository from git, once, so that scripts can run it beside the working tree. */
import { execFileSync } from 'node:child_process'
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

export const RELEASE_COMMIT = 'ca6e8b639c9d378690efb4ca48711249a74d8d5b'

const ROOT = fileURLToPath(new URL('../..', import.meta.url))
const CACHE = join(ROOT, '.cache', 'builds')

export interface Build {
  readonly name: string
  /** Holds `cli.js`, `client.js` and the other entry points. */
  readonly dist: string
}

/** The working tree, as `npm run build` last left it. */
export const CURRENT_BUILD: Build = { name: 'this build', dist: join(ROOT, 'dist') }

/** The commit gets the dependencies of its own lockfile, and is built by its own scripts. */
export function buildCommit(revision: string): Build {
  const commit = commitOf(revision)
  const folder = join(CACHE, commit)
  const build = { name: commit.slice(0, 7), dist: join(folder, 'dist') }
  if (existsSync(folder)) return build

  console.error(`Building ${build.name} in ${folder} ...`)
  mkdirSync(CACHE, { recursive: true })
  // Made aside, so that a build which was cut short is never taken for a whole one.
  const draft = mkdtempSync(join(CACHE, 'draft-'))
  try {
    const archive = join(draft, 'source.tar')
    execFileSync('git', ['archive', '--output', archive, commit], { cwd: ROOT })
    execFileSync('tar', ['-xf', 'source.tar'], { cwd: draft })
    rmSync(archive)
    execFileSync(process.execPath, [join('scripts', 'setup.mjs')], {
      cwd: draft,
      env: { ...process.env, npm_config_prefer_offline: 'true' },
      stdio: ['ignore', process.stderr, process.stderr],
    })
    // Another run may have finished the same build meanwhile.
    if (!existsSync(folder)) renameSync(draft, folder)
    return build
  } finally {
    rmSync(draft, { recursive: true, force: true })
  }
}

function commitOf(revision: string): string {
  const args = ['rev-parse', '--verify', '--end-of-options', `${revision}^{commit}`]
  try {
    return execFileSync('git', args, { cwd: ROOT, encoding: 'utf8', stdio: 'pipe' }).trim()
  } catch (cause) {
    throw new Error(
      `git finds no commit ${revision}; run this in a clone with the whole history (git fetch --unshallow)`,
      { cause },
    )
  }
}
