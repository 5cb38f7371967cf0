import { inert, messageOf } from '@flexbft/node/text'
import { UsageError } from '@flexbft/tools'
import { Command, CommanderError } from 'commander'
import manifest from '../package.json' with { type: 'json' }
import { COMMANDS } from './commands/index.js'

const EXIT_FAILED = 1
const EXIT_MISUSED = 2

export function createProgram(): Command {
  const program = new Command('flexbft')
    .description('A Flexible BFT blockchain node, on which every client picks its own finality')
    .version(manifest.version)
    .exitOverride()
    .configureOutput({ outputError: (text) => printError(text.replace(/^error: /, '')) })
  for (const register of COMMANDS) register(program)
  return program
}

/** Whatever a command throws becomes one line and an exit code. */
export async function run(argv: readonly string[]): Promise<void> {
  // Nobody is left to tell when a reader such as `head` has gone.
  process.stdout.on('error', () => {})
  process.stderr.on('error', () => {})

  try {
    await createProgram().parseAsync(argv)
  } catch (error) {
    if (error instanceof CommanderError) {
      process.exitCode = error.exitCode === 0 ? 0 : EXIT_MISUSED
      return
    }
    printError(messageOf(error))
    if (process.env.FLEXBFT_DEBUG) console.error(error)
    process.exitCode = error instanceof UsageError ? EXIT_MISUSED : EXIT_FAILED
  }
}

function printError(message: string): void {
  process.stderr.write(`flexbft: ${inert(message.trim().replace(/\s*\n\s*/g, ' '))}\n`)
}
