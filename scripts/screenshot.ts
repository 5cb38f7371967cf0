// Retakes docs/explorer.png: four real validators, one of them killed. Run it with `npm run screenshot`.
import { launchBrowser } from '../test/support/browser.js'
import { ROOT } from '../test/support/cli.js'
import { releaseAll } from '../test/support/scope.js'
import { startTestnet } from '../test/support/testnet.js'

try {
  const browser = await launchBrowser(() => process.exit(1))
  const { nodes, leader } = await startTestnet({
    args: ['--chain-id', 'devnet'],
    settings: { consensus: { timeout: '10s' } },
  })
  const node = await leader()
  const page = await browser.newPage({ viewport: { width: 1240, height: 900 } })
  await page.goto(`${node.url}/?rule=sync:200ms`)

  const { height } = await node.waitForCommit(12, 'final:4')
  await nodes.findLast((other) => other !== node).kill()
  await Promise.all(['name=ada', 'city=rome', 'year=1843'].map((payload) => node.send(payload)))
  await node.waitForCommit(height + 7)
  await page.getByText('silent').waitFor()
  await page.screenshot({ path: `${ROOT}docs/explorer.png`, animations: 'disabled' })
} finally {
  await releaseAll()
}
