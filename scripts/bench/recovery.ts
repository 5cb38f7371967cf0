/** What an idle network costs, and how long a dead leader holds it up. */
import { setTimeout as sleep } from 'node:timers/promises'
import { formatNumber } from '@flexbft/tools/bench'
import { resourceUsageOf } from '../../packages/tools/src/bench/resource-usage.js'
import { startTestnet } from '../../test/support/testnet.js'
import { measureAlone, median, type Row, type Run } from './run.js'

const SETTLE_MS = 10_000
const IDLE_MS = 20_000
const KILLS = 5

export async function* recovery(run: Run): AsyncGenerator<Row> {
  const percent = Math.max(...(await measureAlone(run, 'idle CPU', idlePercents)))
  yield {
    measure: 'Idle CPU, busiest node',
    measured: `${formatNumber(percent)}% of a core`,
    target: 'under 5%',
    isMet: percent < 5,
  }

  const gapsMs = await measureAlone(run, 'leader killed', killLeaders)
  const worstMs = Math.max(...gapsMs)
  const measured = `median ${formatNumber(median(gapsMs))} ms, at worst ${formatNumber(worstMs)} ms, in ${KILLS} kills`
  yield { measure: "From the leader's SIGKILL to a commit", measured, target: '3 s', isMet: worstMs <= 3000 }
}

async function idlePercents(): Promise<number[]> {
  const { nodes } = await startTestnet()
  await sleep(SETTLE_MS)
  return Promise.all(
    nodes.map(async ({ url }) => {
      const before = await resourceUsageOf(url)
      await sleep(IDLE_MS)
      return (100_000 * ((await resourceUsageOf(url)).cpuSeconds - before.cpuSeconds)) / IDLE_MS
    }),
  )
}

/** Each kill comes just after a commit, when the whole timeout is still to run. */
async function killLeaders(): Promise<number[]> {
  const testnet = await startTestnet()
  const gapsMs: number[] = []
  for (let kill = 0; kill < KILLS; kill++) {
    const leader = await testnet.leader()
    const other = testnet.nodes.find((node) => node !== leader)
    await other.send(`before${kill}=x`, 'quorum:4')

    const killedAtMs = performance.now()
    await leader.kill()
    await other.send(`after${kill}=x`)
    gapsMs.push(performance.now() - killedAtMs)

    await leader.start()
    await leader.send(`back${kill}=x`, 'quorum:4')
  }
  return gapsMs
}
