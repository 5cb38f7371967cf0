import { existsSync } from 'node:fs'
import { join } from 'node:path'
import type { Home } from '../home/home.js'
import { OperatorError } from '../text/index.js'

/** Opening a folder that holds no data would make a new store there. */
export function requireData({ paths }: Home): void {
  if (!['format.json', 'chain'].some((name) => existsSync(join(paths.data, name))))
    throw new OperatorError(`${paths.data} holds no data yet; start the node first, or check --home`)
}
