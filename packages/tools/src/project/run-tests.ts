import { existsSync, readdirSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { messageOf, OperatorError } from '@flexbft/node/text'

const TEST_FILE = /\.test\.[cm]?[jt]s$/

/** Runs the files given, or else those that it finds in the working directory. */
export async function runTests(given: readonly string[]): Promise<void> {
  const files = given.length > 0 ? given : ['.', 'test'].flatMap(testFilesIn)
  if (files.length === 0)
    throw new OperatorError('found no *.test.ts or *.test.js here; name the files to run')

  const { importWithSourceMap } = await import('@flexbft/app')
  // Loading a file starts its tests. Node's runner reports them and sets the exit code.
  for (const file of files) {
    await importWithSourceMap(resolve(file)).catch((error) => {
      throw new OperatorError(`cannot load ${file}: ${messageOf(error)}`, { cause: error })
    })
  }
}

function testFilesIn(folder: string): string[] {
  const names = existsSync(folder) ? readdirSync(folder) : []
  return names.filter((name) => TEST_FILE.test(name)).map((name) => join(folder, name))
}
