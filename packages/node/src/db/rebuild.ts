import type { Height } from '@flexbft/core'
import { replaceState } from '@flexbft/storage'
import type { Home } from '../home/home.js'
import { storeSettings } from '../run/from-config.js'
import { snapshotObstacle } from '../run/snapshot-settings.js'
import { OperatorError } from '../text/index.js'
import { requireData } from './home-data.js'
import { Replayer, type ReplayObserver } from './replayer.js'

/**
 * Executes every block again and then replaces the state; returns the height reached. Pruned blocks make that
 * impossible: then, with `fromSnapshot`, it only deletes the state, which the next start takes from peers.
 */
export async function rebuildState(
  home: Home,
  fromSnapshot: boolean,
  observer: ReplayObserver,
): Promise<Height | undefined> {
  requireData(home)
  const { paths, chain, config } = home
  const replayer = await Replayer.load(home, observer)

  return replaceState({ directory: paths.data, chain, options: storeSettings(config) }, async (store) => {
    const { baseHeight, head } = store.blocks
    if (baseHeight > 1) {
      requireSnapshot(home, baseHeight, fromSnapshot)
      return undefined
    }
    const difference = (await replayer.runGenesis(store)) ?? (await replayer.runBlocks(store, 1))
    if (difference === undefined) return head.height
    throw new OperatorError(`the state is left as it was, because with this app ${difference.message}`)
  })
}

function requireSnapshot(home: Home, baseHeight: Height, fromSnapshot: boolean): void {
  const obstacle = snapshotObstacle(home)
  if (fromSnapshot && obstacle === undefined) return
  const remedy =
    obstacle === undefined
      ? 'add --from-snapshot to drop the state and take it from peers at the next start'
      : `it cannot come from peers either, as ${obstacle}; restore a backup or sync afresh from an archive node`
  throw new OperatorError(
    `the state cannot be rebuilt, because the blocks below ${baseHeight} are pruned; ${remedy}`,
  )
}
