import { availableParallelism } from 'node:os'
import { type App, appSources, CheckWorkers } from '@flexbft/app'
import type { Log } from '@flexbft/core'
import type { Home } from '../home/home.js'
import type { AppFaultLog } from './app-faults.js'
import { SpareCpu } from './spare-cpu.js'

/** More would check signatures faster than the main thread can execute their transactions. */
export const AUTO_WORKERS_MAX = 4

/** Undefined if there is nothing for them to do, or if the app came as an object, which no other thread can load. */
export function checkWorkersFor(
  { chain, config }: Home,
  app: App,
  faults: AppFaultLog,
  log: Log,
): CheckWorkers | undefined {
  const { check_workers: wanted, budget: budgetMs } = config.app
  const count = wanted === 'auto' ? Math.min(AUTO_WORKERS_MAX, availableParallelism() - 1) : wanted
  const source = appSources.get(app)
  if (count === 0 || source === undefined || app.check === undefined) return undefined

  const { genesis, genesisHash } = chain
  // On a machine that is busy already, as with several nodes, threads would only add their own cost.
  const spare = new SpareCpu()
  const mayStart = (nowMs: number): boolean => wanted !== 'auto' || spare.isEnough(nowMs)
  return new CheckWorkers(
    { count, mayStart, source, chainId: genesis.chainId, genesisHash, budgetMs },
    {
      onStarted: () => log.info({ count }, "starting worker threads for the app's check"),
      onUncaught: (thrown) => faults.onUncaught(thrown),
      onFailed: (cause, thrown) => faults.onWorkerFailed(cause, thrown),
    },
  )
}
