import { existsSync, readdirSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { messageOf, OperatorError } from '@flexbft/node/text'
import type { Command } from 'commander'

const TEST_FILE = /\.test\.[cm]?[jt]s$/

export function testCommand(program: Command): void {
  program
    .command('test')
    .description("run an app's node:test files, in TypeScript too, with nothing installed")
    .argument('[files...]', 'default: *.test.ts and *.test.js, here and in test/')
    .action(async (given: string[]) => {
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
    })
}

function testFilesIn(folder: string): string[] {
  const names = existsSync(folder) ? readdirSync(folder) : []
  return names.filter((name) => TEST_FILE.test(name)).map((name) => join(folder, name))
}
