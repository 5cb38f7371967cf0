/** What the time budget costs a plugin. The first release has no budget, and no build has one for a built-in app. */
import { fileURLToPath } from 'node:url'
import { formatNumber } from '@flexbft/tools/bench'
import { type Build, buildCommit, CURRENT_BUILD, RELEASE_COMMIT } from '../release/build.js'
import { flexbft, median, type Row, type Run } from './run.js'

const PLUGIN = { FLEXBFT_APP_MODULE: fileURLToPath(new URL('kv-plugin.ts', import.meta.url)) }
const FLAGS = '--state-commitment running-hash'
const ROUNDS = 3
const SHARE_MIN = 0.95

export async function* containment(run: Run): AsyncGenerator<Row> {
  const release = buildCommit(RELEASE_COMMIT)
  const pluginShare = async (build: Build): Promise<number> => {
    const options = { build, durationMs: run.durationMs / 2 }
    const builtIn = await flexbft(run, FLAGS, options)
    const plugin = await flexbft(run, FLAGS, { ...options, env: PLUGIN })
    return plugin.committedPerSecond / builtIn.committedPerSecond
  }

  const [without, within]: [number[], number[]] = [[], []]
  for (let round = 0; round < ROUNDS; round++) {
    without.push(await pluginShare(release))
    within.push(await pluginShare(CURRENT_BUILD))
  }
  const ratio = median(within) / median(without)
  const percents = (shares: readonly number[]): string =>
    shares.map((share) => `${formatNumber(100 * share)}%`).join(', ')
  yield {
    measure: "A plugin's throughput under the time budget",
    measured: `${ratio.toFixed(2)} of that without. Of the built-in kv it reaches ${percents(within)}, and in the release ${percents(without)}`,
    target: `${SHARE_MIN}`,
    isMet: ratio >= SHARE_MIN,
  }
}
