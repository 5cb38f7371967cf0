/** `npm run check:mixed`; docs/operating.md describes it. */

import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { messageOf } from '@flexbft/node/text'
import { whenAborted } from '@flexbft/tools'
import { Command } from 'commander'
import { wholeNumber } from '../../packages/cli/src/flag-values.js'
import { stopController } from '../../packages/cli/src/signals.js'
import { buildCommit, CURRENT_BUILD, RELEASE_COMMIT } from '../release/build.js'
import { MixedNetwork } from './network.js'
import { checkUpgrade } from './upgrade.js'

const flags = new Command('npm run check:mixed --')
  .option('--release <commit>', 'the build to mix with the working tree', RELEASE_COMMIT)
  .option('--base-port <port>', 'the first of ten ports on loopback', wholeNumber(1024, 65_526), 7900)
  .parse()
  .opts<{ release: string; basePort: number }>()

async function check(): Promise<void> {
  const builds = { release: buildCommit(flags.release), current: CURRENT_BUILD }
  const folder = mkdtempSync(join(tmpdir(), 'flexbft-mixed-'))
  const network = new MixedNetwork(builds, folder, flags.basePort)
  const interrupted = whenAborted(stopController().signal).then(() =>
    Promise.reject(new Error('interrupted')),
  )
  try {
    await Promise.race([checkUpgrade(network), interrupted])
  } catch (cause) {
    throw new Error(`${messageOf(cause)}\nThe homes and logs are in ${folder}`, { cause })
  } finally {
    await network.close()
  }
  rmSync(folder, { recursive: true })
}

try {
  await check()
  console.log('PASSED  the two builds work together')
} catch (error) {
  console.error(`FAILED  ${messageOf(error)}`)
  // Other clients may still be retrying.
  process.exit(1)
}
