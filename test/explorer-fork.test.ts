import { join } from 'node:path'
import { expect, test } from 'vitest'
import { launchBrowser } from './support/browser.js'
import { Explorer } from './support/explorer.js'
import { cliJson, freePorts, spawnCli, tempFolder } from './support/index.js'

test('under a fork attack the explorer proves the revert, and shows the fork and the evidence', async ({
  skip,
}) => {
  const browser = await launchBrowser(skip)
  const dir = join(tempFolder(), 'net')
  const devnet = spawnCli([
    'devnet',
    '--attack',
    'fork',
    '--pause',
    '2s',
    '--dir',
    dir,
    '--base-port',
    await freePorts(12),
  ])
  await devnet.waitForOutput(/(seat=\w+ under quorum:3, in block.*\n.*){2}/, { timeoutMs: 150_000 })

  // The halves meet through the devnet's own process, so they stay apart while it is paused.
  devnet.child.kill('SIGSTOP')
  const halves = [...devnet.stdout.matchAll(/ (node\d), .* explorer at (\S+)/g)]
  const sides = await Promise.all(
    halves.map(async ([, name, url]) => {
      const [, height] = new RegExp(`${name}: seat=.* in block (\\d+)`).exec(devnet.stdout)
      const explorer = await Explorer.open(browser, url)
      await explorer.waitForMarker('quorum:3', Number(height))
      expect(await explorer.markerHeight('quorum:4')).toBeLessThan(Number(height))
      return { name, explorer, sale: await (await fetch(`${url}v1/blocks/${height}`)).json() }
    }),
  )
  devnet.child.kill('SIGCONT')

  const [, loser] = await devnet.waitForOutput(/(node\d) moves to it/)
  const { explorer, sale } = sides.find(({ name }) => name === loser)
  const { page } = explorer
  const revert = page.getByRole('alert').filter({ hasText: 'A commit under quorum:3 was reverted' })
  await revert.waitFor()
  await explorer.shows(explorer.card('Forks'), /blocks? abandoned/)
  await explorer.shows(explorer.card('View changes'), /View \d+, led by/)
  for (const text of ['Verified here', 'node1 voted for conflicting', 'node2 voted for conflicting']) {
    await explorer.shows(explorer.card('Evidence'), text)
  }
  expect(await explorer.card('Evidence').innerText()).not.toMatch(/node[03]/)
  await explorer.waitForMarker('quorum:4', sale.height)
  expect(
    await page
      .getByRole('alert')
      .filter({ hasText: /under (quorum|final):4/ })
      .count(),
  ).toBe(0)

  const proved = []
  for (const link of await revert.getByRole('link', { name: 'save proof' }).all()) {
    const [download] = await Promise.all([page.waitForEvent('download'), link.click()])
    const flags = ['--genesis', join(dir, 'genesis.json'), '--rule', 'quorum:3']
    proved.push((await cliJson(['verify', await download.path(), ...flags])).hash)
  }
  expect(new Set(proved).size).toBe(2)

  // A visitor who comes late is told too, until each alert is dismissed.
  const late = await Explorer.open(browser, page.url(), { viewport: { width: 390, height: 900 } })
  const alerts = ['The chain forked after block', 'evidence of conflicting signatures'].map((hasText) =>
    late.page.getByRole('alert').filter({ hasText }),
  )
  await late.shows(alerts[1], /node1.*node2.*flexbft plan/s)
  await alerts[0].locator(`a.fork[href$="${sale.hash}"]`).waitFor()
  const [kept, abandoned] = await Promise.all(
    ['a.chain', 'a.fork'].map((row) => alerts[0].locator(row).last().boundingBox()),
  )
  expect(abandoned.y).toBeGreaterThan(kept.y + kept.height)
  expect(await late.overflow()).toBe(0)
  for (const alert of alerts) await alert.getByRole('button', { name: 'Dismiss' }).click()
  await late.waitForMarker('quorum:3', (await late.markerHeight('quorum:3')) + 1)
  expect(await Promise.all([...alerts, revert].map((alert) => alert.count()))).toEqual([0, 0, 1])
  await late.page.close()

  await explorer.search(sale.hash)
  await explorer.shows(explorer.card('Header'), 'fork')
  await explorer.shows(explorer.row('Rules met', 'quorum:3'), 'Commits another block')
  await explorer.card('Transactions').getByRole('link').click()
  await explorer.shows(explorer.row('Rules met', 'quorum:4'), 'Committed')
  expect(sides.flatMap((side) => side.explorer.faults)).toEqual([])
  await devnet.stop()
})
