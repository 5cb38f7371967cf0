/** The HTTP API and its clients, against four validator processes. */
import { once } from 'node:events'
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { build } from 'esbuild'
import openapiTypeScript, { astToString } from 'openapi-typescript'
import ts from 'typescript'
import { beforeAll, expect, test } from 'vitest'
import { Client } from '../dist/client.js'
import { replies } from '../packages/replies/src/index.js'
import { launchBrowser } from './support/browser.js'
import { cliJson, own, ROOT, runCli, startTestnet, tempFolder } from './support/index.js'

const textOf = (bytes) => bytes && Buffer.from(bytes).toString()

let net: Awaited<ReturnType<typeof startTestnet>>
const clientOf = (rule, nodes = net.nodes) =>
  new Client({ genesis: net.genesis, nodes: nodes.map(({ url }) => url), rule })

beforeAll(async () => {
  net = await startTestnet({ settings: { api: { cors_origins: '*' } } })
})

test.each(['quorum:3', 'quorum:4', 'sync:100ms', 'final:4'])(
  'the client proves what it is told under %s',
  async (rule) => {
    const client = clientOf(rule, net.nodes.slice(2))
    const receipts = await Promise.all([1, 2, 3].map((count) => client.send(`${rule}/${count}=${count}`)))
    expect(receipts.map(({ commit }) => commit.rule)).toEqual([rule, rule, rule])
    expect(textOf((await client.get(`${rule}/2`)).value)).toBe('2')
    expect((await client.get('absent')).value).toBeUndefined()
    expect((await client.query(`${rule}/3`)).claim.value).toBe('3')

    const seen = []
    const last = Math.max(...receipts.map(({ height }) => height))
    for await (const { height, txs } of client.subscribe({ from: 1, txs: true })) {
      seen.push(...txs.map(({ id }) => id))
      if (height === last) break
    }
    expect(seen).toEqual(expect.arrayContaining(receipts.map(({ id }) => id)))
  },
)

test('a transaction meets ever stronger rules, and a change of rule reverts nothing', async () => {
  const client = clientOf('quorum:3')
  const { id } = await client.send('big=payment')
  await clientOf('final:4').wait(id)

  const { strongest } = await client.strongestRule(id)
  expect([strongest.rule, strongest.safeTo]).toEqual(['final:4', 3])
  expect(await client.setRule('final:4')).toMatchObject({ reverted: [], lastKept: { verified: true } })
})

test("each of a real node's replies has the shape that it publishes, and no other field", async () => {
  const [node] = net.nodes
  const { id, height } = await node.send('shape=true')
  const schemas = {
    '/v1/status': replies.statusReply,
    '/v1/genesis': replies.genesisReply,
    '/v1/validators': replies.validatorsReply,
    '/v1/views': replies.viewsReply,
    '/v1/network': replies.networkReply,
    '/v1/heights': replies.heightsReply,
    '/v1/blocks': replies.blocksReply,
    [`/v1/blocks/${height}`]: replies.blockReply,
    [`/v1/blocks/${height}/ancestors/0`]: replies.ancestorReply,
    [`/v1/txs/${id}`]: replies.txReply,
    '/v1/commit?rule=sync:1ms': replies.commitReply,
    '/v1/state/shape?rule=final:3': replies.stateReply,
    '/v1/query/shape': replies.queryReply,
    '/v1/evidence': replies.evidenceReply,
  }
  for (const [path, schema] of Object.entries(schemas)) {
    const reply = await node.get(path)
    expect(schema.parse(reply), path).toEqual(reply)
  }
})

test('flexbft verify checks saved replies, however they were saved', async () => {
  const [node] = net.nodes
  const { id, height } = await node.send('name=ada', 'quorum:4')
  const folder = tempFolder()
  const save = (name, contents) => {
    writeFileSync(join(folder, name), contents)
    return ['verify', join(folder, name), '--genesis', net.genesisPath]
  }
  const tx = await node.get(`/v1/txs/${id}?rule=quorum:4`)
  const windowsText = `\uFEFF${JSON.stringify(tx, null, 2).replaceAll('\n', '\r\n')}`
  const saved = save('reçu 1.json', Buffer.from(windowsText, 'utf16le'))
  const state = save('state.json', JSON.stringify(await node.get('/v1/state/name?rule=quorum:4')))
  const commit = save('commit.json', JSON.stringify(await node.get(`/v1/commit?height=${height}`)))
  const altered = save('altered.json', JSON.stringify({ ...tx, result: 'paid' }))

  const good = await runCli([...saved, '--rule', 'quorum:4'])
  expect([good.code, good.stdout]).toEqual([0, expect.stringContaining('payload  "name=ada"')])
  expect(await cliJson([...state, '--rule', 'quorum:4'])).toMatchObject({
    verified: true,
    kind: 'state',
    value: 'YWRh',
  })
  expect(await cliJson([...commit, '--rule', 'quorum:3'])).toMatchObject({ kind: 'commit', height })

  for (const [args, code, message] of [
    [[...altered, '--rule', 'quorum:4'], 1, /^flexbft: .*altered.json is not proved: .*this result.*\n$/],
    [[...saved, '--rule', 'final:4'], 1, /not enough for final:4/],
    [saved, 2, /--rule/],
  ]) {
    expect(await runCli(args)).toMatchObject({ code, stdout: '', stderr: expect.stringMatching(message) })
  }
})

test('a client generated from /openapi.json compiles and works', async () => {
  const [node] = net.nodes
  // Inside node_modules, so that the generated program finds openapi-fetch.
  mkdirSync(join(ROOT, 'node_modules/.cache'), { recursive: true })
  const folder = mkdtempSync(join(ROOT, 'node_modules/.cache/openapi-'))
  own(() => rmSync(folder, { recursive: true }))

  writeFileSync(
    join(folder, 'api.d.ts'),
    astToString(await openapiTypeScript(await node.get('/openapi.json'))),
  )
  const program = join(folder, 'program.ts')
  writeFileSync(
    program,
    `import createClient from 'openapi-fetch'
    import type { paths } from './api'

    export async function run(baseUrl: string): Promise<unknown[]> {
      const api = createClient<paths>({ baseUrl })
      const query = { rule: 'quorum:4' }
      const sent = await api.POST('/v1/txs', { params: { query }, body: 'made/by=tool', bodySerializer: (body) => body })
      const tx = await api.GET('/v1/txs/{id}', { params: { path: { id: sent.data!.id }, query } })
      const height: number = tx.data!.proof!.commit.header.height
      const block = await api.GET('/v1/blocks/{height}', { params: { path: { height } } })
      const read = await api.GET('/v1/query/{path}', { params: { path: { path: 'made/by' }, query } })
      const batch = await api.POST('/v1/txs/batch', { body: { txs: ['YT0x'] } })
      const heights = await api.GET('/v1/heights', { params: { query: { rule: ['quorum:3', 'final:n'] } } })
      // @ts-expect-error The parameters are typed.
      const wrong = await api.GET('/v1/commit', { params: { query: { height: 'tall' } } })
      return [
        tx.data?.status,
        block.data?.txs.some(({ id }) => id === sent.data?.id),
        read.data?.value,
        batch.data?.results.length,
        heights.data?.rules.map(({ rule }) => rule),
        wrong.error?.error.code,
      ]
    }`,
  )

  const options = {
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    types: [],
    module: ts.ModuleKind.Preserve,
  }
  const faults = ts.getPreEmitDiagnostics(ts.createProgram([program], options))
  expect(faults.map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, '\n'))).toEqual([])

  const outfile = join(folder, 'program.mjs')
  await build({ entryPoints: [program], outfile, bundle: true, format: 'esm' })
  const { run } = await import(outfile)
  expect(await run(node.url)).toEqual(['committed', true, 'tool', 1, ['quorum:3', 'final:4'], 'malformed'])
})

test('the client works in Chromium, from another origin and under a strict content policy', async ({
  skip,
}) => {
  const browser = await launchBrowser(skip)
  const bundle = { entryPoints: [`${ROOT}dist/client.js`], globalName: 'flexbft', platform: 'browser' }
  const { outputFiles } = await build({ ...bundle, bundle: true, minify: true, write: false })
  const site = createServer(({ url }, response) => {
    const policy = `default-src 'none'; script-src 'self'; connect-src http://127.0.0.1:*`
    if (url === '/client.js')
      response.writeHead(200, { 'content-type': 'text/javascript' }).end(outputFiles[0].text)
    else
      response
        .writeHead(200, { 'content-security-policy': policy })
        .end('<!doctype html><script src="/client.js"></script>')
  })
  await once(site.listen(0, '127.0.0.1'), 'listening')
  own(() => site.close().closeAllConnections())

  const page = await browser.newPage()
  await page.goto(`http://127.0.0.1:${site.address().port}/`)
  const given = { genesis: net.genesis, nodes: net.nodes.map(({ url }) => url) }
  const seen = await page.evaluate(async ({ genesis, nodes }) => {
    const { Client } = globalThis.flexbft
    const client = new Client({ genesis, nodes, rule: 'quorum:4' })
    const receipt = await client.send('città=roma')
    const stored = await client.get('città')
    const blocks = client.subscribe({ from: receipt.height, txs: true })
    const { value: block } = await blocks.next()
    await blocks.return()

    const lie = async (...args) =>
      new Response((await (await fetch(...args)).text()).replace(btoa('roma'), btoa('pisa')))
    const fooled = await new Client({ genesis, nodes: nodes[0], fetch: lie })
      .get('città')
      .catch(({ code }) => code)
    const refused = await client.send('nonsense').catch(({ code }) => code)
    return [
      new TextDecoder().decode(stored.value),
      block.txs.some(({ id }) => id === receipt.id),
      fooled,
      refused,
    ]
  }, given)

  expect(seen).toEqual(['roma', true, 'invalid', 'refused'])
})

test('a client outlives its node, and /ready fails while the chain is stopped', async () => {
  const leader = await net.leader()
  const [first, second, third] = net.nodes.filter((node) => node !== leader)
  const client = clientOf('quorum:3', [first, second, third])
  const blocks = client.subscribe({ from: (await client.latest()).height, txs: true })
  let { height } = (await blocks.next()).value

  await first.kill()
  const receipt = await client.send('after=kill')
  for await (const block of blocks) {
    expect(block.height).toBe(++height)
    if (block.txs.some(({ id }) => id === receipt.id)) break
  }

  const readiness = async (status) => {
    const reply = await third.request('/ready')
    return reply.status === status && reply
  }
  await third.until('to be ready', () => readiness(200))
  await second.kill()
  const { body } = await third.until('not to be ready', () => readiness(503))
  expect(body.error.message).toMatch(/no block has been certified/)
  expect((await third.request('/health')).status).toBe(200)
  expect(Date.now() - (await client.latest()).timeMs).toBeGreaterThan(5000)

  await second.start()
  await third.until('to be ready again', () => readiness(200))
})
