import { readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { beforeAll, describe, expect, test } from 'vitest'
import { runCli, startTestnet, tempFolder } from './support/index.js'

const source = (valueOfDrift) => `
import { decodeText, defineApp, getText, type State } from 'flexbft/app'

export default defineApp({
  name: 'notes',
  check(payload) {
    if (payload.length === 0) throw new Error('say something')
  },
  execute(state: State, payload: Uint8Array): unknown {
    const text = decodeText(payload)
    if (state.get(text)) throw new Error(\`"\${text}" was said before\`)
    state.set(text, text === 'drift' ? ${valueOfDrift} : 'said')
    state.emit('note', { text })
    return text === 'promise' ? Promise.reject(new Error('late')) : text.length
  },
  query: (state, path) => (path === 'write' ? (state as State).set('a', 'b') : getText(state, path)),
})`

function writeApp(valueOfDrift) {
  const file = join(tempFolder(), 'my app.ts')
  writeFileSync(file, source(valueOfDrift))
  return file
}

describe('a TypeScript app from a folder with nothing installed', () => {
  let nodes = []
  const post = (node, body) => node.request('/v1/txs?rule=quorum:3', { method: 'POST', body })

  // A process that a test starts ends with it, so the test that restarts a node comes last.
  beforeAll(async () => {
    nodes = (await startTestnet({ args: ['--app', writeApp("'said'")] })).nodes
  })

  test('gives its reason to a sender at any node, and survives its own faults', async () => {
    expect((await nodes[0].send('hello', 'quorum:4')).result).toBe(5)

    const refusals = { '': 'say something', hello: '"hello" was said before', promise: 'returned a promise' }
    const sendings = nodes.flatMap((node) =>
      Object.entries(refusals).map(async ([payload, reason]) => {
        const { status, body } = await post(node, payload)
        expect([status, body.error.message]).toEqual([422, expect.stringContaining(reason)])
      }),
    )
    await Promise.all(sendings)

    const { status, body } = await nodes[2].request('/v1/query/write')
    expect([status, body.error.message]).toEqual([422, expect.stringContaining('read-only')])
    await nodes[2].send('after', 'quorum:4')
    expect([await nodes[2].query('hello'), await nodes[2].query('promise')]).toEqual(['said', null])
  })

  test('has events that a subscriber can filter on', async () => {
    await nodes[0].send('unwanted')
    const { height } = await nodes[0].send('wanted')
    const { body } = await fetch(`${nodes[0].url}/v1/events?from=1&event=note&attribute=text=wanted`)

    let text = ''
    for await (const chunk of body.pipeThrough(new TextDecoderStream())) {
      text += chunk
      if (/^data: .*\n\n/m.test(text)) break
    }
    expect(JSON.parse(/^data: (.*)$/m.exec(text)[1]).height).toBe(height)
  })

  test('is caught drifting on one node, which withholds its vote and recovers once mended', async () => {
    const { leader } = await nodes[0].status()
    const [healthy, odd] = [nodes[leader], nodes[(leader + 3) % 4]]
    await odd.restart({ args: ['--app', writeApp('String(Math.random())')] })
    await healthy.send('agreed', 'quorum:4')

    const { id, height } = await healthy.send('drift', 'quorum:3')
    const line = JSON.stringify(await odd.waitForLog(/whose effects differ/))
    const [, theirs, ours] = /stateRoot is (\w{64}) in the header and (\w{64}) here/.exec(line)
    expect(line).toContain(`at height ${height}, transaction 0 (${id})`)
    expect(ours).not.toBe(theirs)
    expect(JSON.stringify(await healthy.get(`/v1/blocks/${height}`))).toContain(theirs)

    await healthy.send('meanwhile', 'quorum:3')
    await healthy.waitForCommit(height + 4)
    expect((await healthy.commit('quorum:4')).height).toBeLessThan(height)

    await odd.restart()
    await odd.send('mended', 'quorum:4')
    expect(await odd.query('drift', 'quorum:4')).toBe('said')
  })
})

describe('flexbft new', () => {
  test('writes a project whose test can fail, at the right line, and overwrites nothing', async () => {
    const cwd = join(tempFolder(), "Café d'été")
    expect((await runCli(['new', cwd])).code).toBe(0)
    rmSync(join(cwd, 'node_modules'), { recursive: true })
    expect((await runCli(['test'], { cwd })).code).toBe(0)

    const file = join(cwd, 'app.ts')
    const changed = readFileSync(file, 'utf8').replace('block.time', 'Date.now()')
    expect(changed).toContain("name: 'cafe-d-ete'")
    writeFileSync(file, changed)
    const line = readFileSync(join(cwd, 'app.test.ts'), 'utf8')
      .split('\n')
      .findIndex((text) => text.includes('chain.block('))
    const failed = await runCli(['test'], { cwd })
    expect(failed.code).toBe(1)
    expect(failed.stdout).toContain('a replay differs')
    expect(failed.stdout).toContain(`app.test.ts:${line + 1}:`)

    expect(await runCli(['new', cwd])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('not empty'),
    })
    expect(readFileSync(file, 'utf8')).toBe(changed)
  })
})
