import { existsSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { chromium } from 'playwright-core'
import { own } from './scope.js'

const MISSING = 'no Chromium on PATH; install one (apt-get install chromium) to run the browser tests'

/** Starts the Chromium on PATH. Without one the test is skipped, except in CI, where it fails. */
export async function launchBrowser(skip) {
  const folders = (process.env.PATH ?? '').split(delimiter)
  const executablePath = ['chromium', 'chromium-browser', 'google-chrome']
    .flatMap((name) => folders.map((folder) => join(folder, name)))
    .find((path) => existsSync(path))

  if (executablePath === undefined) {
    if (process.env.CI === 'true') throw new Error(MISSING)
    console.warn(MISSING)
    skip(MISSING)
  }
  const browser = await chromium.launch({ executablePath })
  own(() => browser.close())
  return browser
}
