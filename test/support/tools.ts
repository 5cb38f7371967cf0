import { spawnSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'

/** Skips the test, and says why, when a program from outside npm is not installed. */
export function needTool(context, name) {
  if ((process.env.PATH ?? '').split(delimiter).some((folder) => existsSync(join(folder, name)))) return
  console.warn(`skipped "${context.task.name}": ${name} is not installed`)
  context.skip()
}

/** Returns `{ status, stdout, output }`; `output` has standard error too. */
export function runTool(name, args, options = {}) {
  const { status, stdout, stderr } = spawnSync(name, args, { encoding: 'utf8', timeout: 90_000, ...options })
  return { status, stdout, output: stdout + stderr }
}
