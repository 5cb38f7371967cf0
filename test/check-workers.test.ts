/** A node of the built product, whose app's `check` is costly enough for worker threads. */
import { existsSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { startTestnet, tempFolder } from './support/index.js'

/** Nondeterministic on purpose: `on-worker` passes only there, which shows where it was checked. */
const COSTLY = `import { writeFileSync } from 'node:fs'
import { isMainThread } from 'node:worker_threads'
import { decodeText } from 'flexbft/app'
export default {
  name: 'costly',
  check(payload: Uint8Array) {
    const text = decodeText(payload)
    for (const endMs = performance.now() + 2; performance.now() < endMs; );
    if (text === 'freeze' && !isMainThread) setTimeout(() => { writeFileSync(new URL('./frozen', import.meta.url), ''); for (;;); })
    if (text === 'stray' && !isMainThread) setTimeout(() => { throw new Error('too late') })
    return text !== 'refused' && !(text === 'on-worker' && isMainThread)
  },
  execute() {},
}`

test('a busy node checks on workers, keeps no room for what they refuse, and stops while one loops', async () => {
  const folder = tempFolder()
  writeFileSync(join(folder, 'app.ts'), COSTLY)
  const settings = { app: { check_workers: 1 }, mempool: { txs_max: 64 } }
  const { nodes } = await startTestnet({ validators: 1, args: ['--app', join(folder, 'app.ts')], settings })
  const [node] = nodes
  const batch = async (texts: string[]): Promise<string[]> => {
    const body = JSON.stringify({ txs: texts.map((text) => btoa(text)) })
    const { results } = await node.get('/v1/txs/batch', { method: 'POST', body })
    return results.map(({ error }: { error?: { code: string } }) => error?.code ?? 'accepted')
  }
  const isAccepted = async (body: string): Promise<boolean> =>
    (await node.request('/v1/txs', { method: 'POST', body })).status === 202

  await node.until('to start a worker', async () => {
    await batch(Array(40).fill('load'))
    return node.output.includes('starting worker threads')
  })
  await node.until(
    'to check a batch on it',
    async () => `${await batch(['on-worker', 'refused'])}` === 'accepted,refused',
  )
  await node.until('to check a lone payload on it', () => isAccepted('on-worker'))

  await node.send('last')
  expect(await batch(Array(70).fill('refused'))).toEqual(Array(70).fill('refused'))
  expect(await batch(Array(65).fill('a'))).toEqual([...Array(64).fill('accepted'), 'full'])

  await node.until(
    'to log a stray error',
    async () => (await isAccepted('stray')) && node.output.includes('too late'),
  )
  expect((await node.waitForLog(/left behind.*too late/)).at).toMatch(/app\.ts:10:/)
  await node.until(
    'to freeze its worker',
    async () => (await isAccepted('freeze')) && existsSync(join(folder, 'frozen')),
  )
  await node.send('still commits')
  expect(await node.stop()).toMatchObject({ code: 0 })
})
