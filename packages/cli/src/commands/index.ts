/**
 * One file a command, in the order that `--help` shows them. Every start of the program loads all of these
 * files, so each imports what is heavy inside its action, with `await import(...)`.
 */
import type { Command } from 'commander'
import { benchCommand } from './bench.js'
import { changeCommand } from './change.js'
import { culpritsCommand } from './culprits.js'
import { dbCommand } from './db.js'
import { devnetCommand } from './devnet.js'
import { doctorCommand } from './doctor.js'
import { entryCommand } from './entry.js'
import { genesisCommand } from './genesis.js'
import { initCommand } from './init.js'
import { keyCommand } from './key.js'
import { newCommand } from './new.js'
import { planCommand } from './plan.js'
import { queryCommand } from './query.js'
import { sendCommand } from './send.js'
import { simCommand } from './sim.js'
import { startCommand } from './start.js'
import { statusCommand } from './status.js'
import { testCommand } from './test.js'
import { testnetCommand } from './testnet.js'
import { tokenCommand } from './token.js'
import { verifyCommand } from './verify.js'
import { watchCommand } from './watch.js'

export const COMMANDS: readonly ((program: Command) => void)[] = [
  devnetCommand,
  testnetCommand,
  entryCommand,
  genesisCommand,
  initCommand,
  startCommand,
  changeCommand,
  sendCommand,
  queryCommand,
  watchCommand,
  statusCommand,
  planCommand,
  verifyCommand,
  culpritsCommand,
  doctorCommand,
  benchCommand,
  keyCommand,
  dbCommand,
  simCommand,
  newCommand,
  testCommand,
  tokenCommand,
]
