/**
 * Real nodes for tests that span processes.
 *
 *     const { nodes } = await startTestnet({ validators: 4 })
 *     await nodes[3].kill()
 *     await nodes[0].send('name=ada', 'quorum:3')
 *
 * Processes, ports and folders are released when the test that made them ends; those made in `beforeAll`, when
 * the file does. That includes a process which a test starts for a shared node. A failed test prints the end of
 * every log. Scripts outside vitest import the other files and call `releaseAll` themselves.
 */
import { afterAll, afterEach, beforeEach } from 'vitest'
import { ownedCount, releaseAll, reports } from './scope.js'

export * from './cli.js'
export * from './complaint.js'
export * from './node.js'
export * from './ports.js'
export { own, tempFolder } from './scope.js'
export * from './testnet.js'
export * from './wait.js'

let ownedBeforeTest = 0

beforeEach(() => {
  ownedBeforeTest = ownedCount()
})

afterEach(async ({ task }) => {
  if (task.result?.state === 'fail') console.error(reports())
  await releaseAll(ownedBeforeTest)
})

afterAll(() => releaseAll())
