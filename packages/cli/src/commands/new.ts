import { shellWord } from '@flexbft/node/text'
import type { Command } from 'commander'
import { print } from '../output.js'

export function newCommand(program: Command): void {
  program
    .command('new')
    .description('write a small working app with a test')
    .argument('<dir>', 'a new or empty folder')
    .action(async (dir: string) => {
      const { writeProject } = await import('@flexbft/tools/project')
      const name = writeProject(dir)
      print(
        `Wrote the app ${name}. Test it, then run it on four validators:`,
        '',
        `  cd ${shellWord(dir)}`,
        '  npm test',
        '  npm start',
      )
    })
}
