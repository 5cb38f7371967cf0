import { beforeAll, expect, test } from 'vitest'
import { launchBrowser } from './support/browser.js'
import { change } from './support/changes.js'
import { Explorer } from './support/explorer.js'
import { startTestnet } from './support/index.js'

const HOSTILE = `x=<img src=x onerror="reportFault('ran')"></pre><script>reportFault('ran')</script>`

let testnet: Awaited<ReturnType<typeof startTestnet>>
let node: (typeof testnet.nodes)[number]

beforeAll(async () => {
  testnet = await startTestnet({ settings: { consensus: { heartbeat: '300ms' } } })
  node = testnet.nodes[0]
})

async function open(skip, path = '/', options = {}) {
  return Explorer.open(await launchBrowser(skip), node.url + path, options)
}

test('the page and its files come from the node under a strict policy, and no other file does', async () => {
  const { body, headers } = await node.request('/')
  expect(headers.get('content-security-policy')).toMatch(
    /^default-src 'none'; script-src 'self'; style-src 'self';/,
  )
  expect(headers.get('content-security-policy')).not.toMatch(/unsafe|\*|data:/)
  expect(headers.get('cache-control')).toBe('no-cache')

  const files = [...body.matchAll(/(?:src|href)="(.*?)"/g)].map(([, path]) => path)
  expect(files).toHaveLength(3)
  for (const path of files) {
    expect((await node.request(`/${path}`)).headers.get('cache-control')).toContain('immutable')
  }
  expect(await node.get('/licenses.txt')).toContain('preact')
  for (const path of ['/cli.js', '/assets/..%2f..%2fcli.js', '/assets']) {
    expect((await node.request(path)).status).toBe(404)
  }
})

test('markers advance, and the keyboard alone changes the rule and searches', async ({ skip }) => {
  const explorer = await open(skip)
  const { page } = explorer
  const { height, genesisHash } = await node.status()
  for (const rule of ['quorum:3', 'quorum:4', 'sync:1s', 'final:4'])
    await explorer.waitForMarker(rule, height + 1)
  await explorer.shows(page.getByRole('contentinfo'), genesisHash)

  expect(await page.getByRole('figure').filter({ hasText: 'quorum:3' }).count()).toBe(1)

  const picker = explorer.card('Choose your rule')
  const outline = () => picker.locator('polygon.mark').getAttribute('points')
  const before = await outline()
  await explorer.shows(picker, /Safe to 1\b.*Live to 1\b/s)

  // The brand, the search, the theme, Pause, the kind of rule, and then qc.
  for (let stop = 0; stop < 6; stop++) await page.keyboard.press('Tab')
  await page.keyboard.press('ArrowRight')
  await explorer.shows(picker, /Safe to 2\b.*Live to 0\b/s)
  await explorer.shows(explorer.lane(), 'quorum:4')
  expect(await outline()).not.toBe(before)

  // The longest Δ wants two minutes of quiet.
  await page.keyboard.press('Tab')
  await page.keyboard.press('End')
  await explorer.shows(explorer.lane(), /sync:1m.*(behind|nothing committed yet)/s)
  const lagging = await explorer.markerHeight()
  expect(lagging).toBeLessThan(await explorer.markerHeight('sync:1s'))
  await page.keyboard.press('Home')
  await explorer.waitForMarker(undefined, (await node.status()).height)
  await page.waitForURL(/\?rule=sync:10ms$/)

  await page.keyboard.press('/')
  await page.keyboard.type('1\n')
  await explorer.shows(explorer.card('Header'), (await node.get('/v1/blocks/1')).hash)
  await page.reload()
  await explorer.shows(explorer.row('Rules met', 'yours'), /sync:10ms.*Committed/s)
  expect(explorer.faults).toEqual([])
})

test('on a dark phone, a hostile payload is sent, found and shown as text', async ({ skip }) => {
  const explorer = await open(skip, '/', { viewport: { width: 340, height: 640 }, colorScheme: 'dark' })
  const { page } = explorer
  const send = async (payload) => {
    await page.getByLabel('Payload').fill(payload)
    await page.getByRole('button', { name: 'Send' }).click()
  }
  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor)

  await send('no equals sign')
  await explorer.shows(explorer.card('Send a transaction'), /Not taken: .*key=value/)
  expect(await explorer.overflow()).toBe(0)
  expect(await background()).toBe('rgb(14, 17, 24)')
  await page.getByRole('button', { name: 'light and dark' }).click()
  await expect.poll(background).toBe('rgb(244, 245, 248)')

  await send(`${HOSTILE}\u202e${'w'.repeat(500)}`)
  await explorer.shows(explorer.card('Details'), /Verified here.*Committed under quorum:3/s)
  await explorer.shows(explorer.card('Details'), `${HOSTILE}\\u202ewww`)
  for (const rule of ['quorum:3', 'quorum:4', 'sync:1s', 'final:4']) {
    await explorer.shows(explorer.row('Rules met', rule), 'Committed')
  }
  expect(await explorer.overflow()).toBe(0)

  const id = page.url().slice(-64)
  const { blockHash } = await node.get(`/v1/txs/${id}`)
  await explorer.search(blockHash.toUpperCase())
  await explorer.shows(explorer.card('Transactions'), HOSTILE)
  expect(await page.locator('main img, main script').count()).toBe(0)
  expect(await explorer.overflow()).toBe(0)

  await explorer.search(id)
  await explorer.shows(explorer.card('Details'), id)
  await explorer.search('0'.repeat(64))
  await explorer.shows(page.getByRole('main'), 'knows no block or transaction')
  await explorer.search(HOSTILE)
  await explorer.shows(page.getByRole('main'), /<img src=x.* is neither a height/)
  await explorer.search(1e9)
  await explorer.shows(page.getByRole('main'), 'no block 1000000000 yet')
  expect(explorer.faults).toEqual([])
})

test('a forged proof moves no marker, and neither it nor a bare claim meets a rule', async ({ skip }) => {
  const explorer = await open(skip)
  await explorer.page.route(/\/v1\/commit\?rule=quorum%3A4/, async (route) => {
    const reply = await node.commit('quorum:4')
    const [first, second] = reply.proof.basis.votes
    first.signature = second.signature
    await route.fulfill({ json: reply })
  })
  await explorer.page.reload()

  await explorer.waitForMarker('quorum:3', 1)
  await explorer.shows(explorer.lane('quorum:4'), "the node's proof is false")
  expect(await explorer.lane('quorum:4').locator('.marker').count()).toBe(0)

  await explorer.search(1)
  await explorer.shows(explorer.row('Rules met', 'quorum:3'), 'Committed')
  await explorer.shows(explorer.row('Rules met', 'quorum:4'), 'Not proved')

  const id = 'f'.repeat(64)
  const { hash: blockHash } = await node.get('/v1/blocks/1')
  const json = {
    id,
    status: 'certified',
    height: 1,
    blockHash,
    payload: '',
    result: null,
    events: [],
    proof: null,
  }
  await explorer.page.route(/\/v1\/txs\//, (route) => route.fulfill({ json }))
  await explorer.search(id)
  await explorer.shows(explorer.card('Details'), "Node's word")
  await explorer.shows(explorer.card('Rules met'), 'None proved yet')
  await explorer.page.unrouteAll({ behavior: 'wait' })
})

test('with a validator killed strict rules wait, and a lost node is reported until it is back', async ({
  skip,
}) => {
  const leader = await testnet.leader()
  const watched = testnet.nodes.find((other) => other !== leader)
  const explorer = await Explorer.open(await launchBrowser(skip), watched.url)
  const { page } = explorer
  await explorer.waitForMarker('quorum:4', 1)

  await leader.kill()
  const { id, height } = await watched.send('during=outage')
  await explorer.shows(explorer.card('View changes'), 'No block was certified in time')
  await explorer.shows(explorer.row('Validators', leader.name), 'silent')
  const notVoting = page.getByRole('alert').filter({ hasText: `Not voting: ${leader.name}` })
  await explorer.shows(notVoting, /stricter than quorum:3.*Start those validators/s)
  await explorer.waitForMarker('quorum:3', height)
  await explorer.waitForMarker('sync:1s', height)
  expect(await explorer.markerHeight('quorum:4')).toBe((await watched.commit('quorum:4')).height)

  await explorer.search(id)
  await explorer.shows(explorer.row('Rules met', 'sync:1s'), 'Committed')
  await explorer.shows(explorer.row('Rules met', 'quorum:4'), 'Waiting')

  await watched.kill()
  await explorer.shows(page.getByRole('banner'), 'Disconnected')
  await explorer.shows(page.getByRole('alert'), /does not answer.*What you see is from/)

  await testnet.start()
  await explorer.shows(explorer.row('Rules met', 'quorum:4'), 'Committed')
  await explorer.shows(page.getByRole('banner'), 'Live')
  expect(explorer.faults).toEqual([])
})

// Last, because it changes the network that the others share.
test('an open page and a new one cross into a new epoch', async ({ skip }) => {
  await testnet.start()
  const early = await open(skip)
  const { id } = await node.send('before=change')
  const { startHeight } = await change(node, ['--power', 'node0=2'], testnet.nodes)
  const late = await open(skip)
  for (const explorer of [early, late]) {
    for (const rule of ['quorum:4', 'quorum:5', 'sync:1s', 'final:5'])
      await explorer.waitForMarker(rule, startHeight)
    await explorer.shows(explorer.page.getByRole('main'), /of epoch 1/)
    await explorer.search(id)
    await explorer.shows(explorer.card('Details'), /Verified here/)
    expect(explorer.faults).toEqual([])
  }
})
