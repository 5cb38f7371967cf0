import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { readPendingFile, writePendingFile } from '../packages/node/src/run/pending-file.js'
import { startTestnet } from './support/index.js'

const pendingPath = ({ home }) => join(home, 'data', 'pending.bin')

test('accepted transactions outlive a clean restart, are checked again, and commit once', async () => {
  const testnet = await startTestnet({ validators: 2, observers: 1 })
  const leader = await testnet.leader()
  const [observer] = testnet.observers
  await testnet.validators.find((node) => node !== leader).kill()

  // The leader puts its transaction in a block that cannot be certified. The observer's reaches no one.
  const ids = [(await leader.submit('atLeader=1')).id]
  expect((await leader.stop()).code).toBe(0)
  ids.push((await observer.submit('atObserver=1')).id)
  expect((await observer.stop()).code).toBe(0)

  const [tx] = readPendingFile(pendingPath(observer))
  const refused = { ...tx, payload: Buffer.from('no equals sign') }
  const expired = { ...tx, payload: Buffer.from('expired=1'), expiresAtMs: 1 }
  writePendingFile(pendingPath(observer), [tx, refused, expired, tx])
  const saved = readFileSync(pendingPath(observer))
  await testnet.start()

  expect(await observer.waitForLog(/restored the pending/)).toMatchObject({ saved: 4, pending: 1 })
  for (const id of ids) {
    await observer.until(`to see ${id} committed`, async () => {
      return (await observer.get(`/v1/txs/${id}?rule=quorum:2`)).status === 'committed'
    })
  }

  await observer.stop()
  writeFileSync(pendingPath(observer), saved)
  await observer.start()
  expect(await observer.waitForLog(/restored the pending/)).toMatchObject({ saved: 4, pending: 0 })
})
