/** Finds the app's own files and lines in an error's stack. Node maps none for a module that runs from memory. */
import { SourceMap } from 'node:module'
import { fileURLToPath } from 'node:url'

const FRAMES_MAX = 8

/** By the URL that the bundle's frames name. */
const sourceMaps = new Map<string, SourceMap>()

export function addSourceMap(bundleUrl: string, json: string): void {
  sourceMaps.set(bundleUrl, new SourceMap(JSON.parse(json)))
}

/** The frames that lie in a loaded app, innermost first, each as `function (file:line:column)`. */
export function appFrames(thrown: unknown): string[] {
  const frames: string[] = []
  for (const line of stackOf(thrown).split('\n')) {
    const [, name, url = '', row, column] =
      /^\s+at (?:async )?(?:(.+?) \()?(file:.+\?bundled):(\d+):(\d+)\)?$/.exec(line) ?? []
    const entry = sourceMaps.get(url)?.findEntry(Number(row) - 1, Number(column) - 1)
    if (entry === undefined || !('originalSource' in entry)) continue

    const file = fileURLToPath(new URL(entry.originalSource, url))
    const place = `${file}:${entry.originalLine + 1}:${entry.originalColumn + 1}`
    frames.push(name === undefined ? place : `${name} (${place})`)
  }
  return frames.slice(0, FRAMES_MAX)
}

/** An app can throw anything, even an object whose getters throw. */
export function stackOf(thrown: unknown): string {
  try {
    const { stack } = Object(thrown)
    return typeof stack === 'string' ? stack : ''
  } catch {
    return ''
  }
}
