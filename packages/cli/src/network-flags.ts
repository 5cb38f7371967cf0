/** The flags that shape a new network, which `testnet` and `devnet` share. */

import { DEFAULT_BASE_PORT, DEFAULT_VALIDATORS } from '@flexbft/tools'
import { type Command, Option } from 'commander'
import { commaList, wholeNumber } from './flag-values.js'

const NODES_MAX = 512

/** None has a default here, so that `devnet` can tell which were given. */
export function addNetworkFlags(command: Command): Command {
  const commitment = new Option(
    '--state-commitment <kind>',
    'merkle, the default, gives state proofs and snapshots',
  )
  return command
    .option(
      '--validators <n>',
      `how many validators (default: ${DEFAULT_VALIDATORS})`,
      wholeNumber(1, NODES_MAX),
    )
    .option('--observers <m>', 'how many nodes that do not vote (default: 0)', wholeNumber(0, NODES_MAX))
    .option(
      '--powers <list>',
      "each validator's voting power, such as 3,1,1,1 (default: 1 each)",
      commaList(wholeNumber(1)),
    )
    .option(
      '--quorum <qr>',
      'the power that certifies a block (default: the least over two thirds)',
      wholeNumber(1),
    )
    .option('--app <app>', 'kv, token, or the path of a TypeScript or JavaScript module (default: kv)')
    .option(
      '--app-state <file>',
      "a JSON file with the app's genesis state (for token, default: funded keys in accounts/)",
    )
    .addOption(commitment.choices(['merkle', 'running-hash']))
    .option('--chain-id <name>', "the chain's name (default: testnet- and six random digits)")
    .option(
      '--base-port <port>',
      `node i has its API on this + 2i, and libp2p on the next port (default: ${DEFAULT_BASE_PORT})`,
      wholeNumber(1, 65_534),
    )
}
