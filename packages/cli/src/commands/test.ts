import type { Command } from 'commander'

export function testCommand(program: Command): void {
  program
    .command('test')
    .description("run an app's node:test files, in TypeScript too, with nothing installed")
    .argument('[files...]', 'default: *.test.ts and *.test.js, here and in test/')
    .action(async (given: string[]) => {
      const { runTests } = await import('@flexbft/tools/project')
      await runTests(given)
    })
}
