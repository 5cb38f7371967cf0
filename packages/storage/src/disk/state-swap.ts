/**
 * Replaces `state/` with `state.new/`. Moving the old database aside is the step that decides: after a crash
 * before it the old state stays, and after a crash behind it the new one is put in place.
 */
import { existsSync } from 'node:fs'
import { rename, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { syncDirectory } from './files.js'

export const NEW_STATE = 'state.new'
const OLD_STATE = 'state.old'

/** Both databases are closed, and the folder is locked. */
export async function swapState(directory: string): Promise<void> {
  const [from, to] = existsSync(join(directory, 'state')) ? ['state', OLD_STATE] : [NEW_STATE, 'state']
  await rename(join(directory, from), join(directory, to))
  await syncDirectory(directory)
  await tidyState(directory)
}

/** Completes a swap that was decided, and deletes what any other has left. The folder is locked. */
export async function tidyState(directory: string): Promise<void> {
  const has = (name: string): boolean => existsSync(join(directory, name))
  if (has(OLD_STATE) && has(NEW_STATE) && !has('state')) {
    await rename(join(directory, NEW_STATE), join(directory, 'state'))
    await syncDirectory(directory)
  }
  for (const name of [NEW_STATE, OLD_STATE].filter(has)) {
    await rm(join(directory, name), { recursive: true })
    await syncDirectory(directory)
  }
}
