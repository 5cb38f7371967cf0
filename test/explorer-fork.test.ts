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
  const devnet = spawnCli(['devnet', '--attack', 'fork', '--dir', dir, '--base-port', await freePorts(12)])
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

  await explorer.search(sale.hash)
  await explorer.shows(explorer.card('Header'), 'fork')
  await explorer.shows(explorer.row('Rules met', 'quorum:3'), 'Commits another block')
  await explorer.card('Transactions').getByRole('link').click()
  await explorer.shows(explorer.row('Rules met', 'quorum:4'), 'Committed')
  expect(sides.flatMap((side) => side.explorer.faults)).toEqual([])
  await devnet.stop()
})
