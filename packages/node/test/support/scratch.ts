import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { onTestFinished } from 'vitest'

export function scratchFolder() {
  const path = mkdtempSync(join(tmpdir(), 'flexbft-unit-'))
  onTestFinished(() => rmSync(path, { recursive: true, force: true }))
  return path
}

export function scratchFile(name, contents) {
  const path = join(scratchFolder(), name)
  writeFileSync(path, contents)
  return path
}
