/** What has to be undone, and what to show if a test fails. */
import { mkdtempSync, realpathSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'

const held = []

/** `release` runs when the test that called this ends, or the file if no test did. */
export function own(release, report = () => '') {
  held.push({ release, report })
}

export function ownedCount() {
  return held.length
}

/** Releases all but the first `kept`, newest first. */
export async function releaseAll(kept = 0) {
  for (const { release } of held.splice(kept).reverse()) await release()
}

export function reports() {
  return held
    .map(({ report }) => report())
    .filter(Boolean)
    .join('\n')
}

export function tempFolder() {
  const path = realpathSync(mkdtempSync(join(tmpdir(), 'flexbft-test-')))
  own(() => rmSync(path, { recursive: true, force: true, maxRetries: 5 }))
  return path
}
