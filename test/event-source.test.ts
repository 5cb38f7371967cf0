import { expect, test } from 'vitest'
import { launchBrowser } from './support/browser.js'
import { startTestnet, waitFor } from './support/index.js'

test("a browser's EventSource lives through refusals and restarts, and gets each block once", async ({
  skip,
}) => {
  const browser = await launchBrowser(skip)
  const { nodes } = await startTestnet({ validators: 1, settings: { api: { subscribers_max: 1 } } })
  const [node] = nodes
  const page = await browser.newPage()
  await page.goto(`${node.url}/health`)
  const holders = []
  const holdOnlyPlace = async () => holders.push(await fetch(`${node.url}/v1/events`))
  await holdOnlyPlace()

  await page.evaluate(() => {
    const source = new EventSource('/v1/events?from=1')
    const seen = { heights: [], codes: [] }
    source.addEventListener('commit', ({ data }) => seen.heights.push(JSON.parse(data).height))
    source.addEventListener('error', ({ data }) => data && seen.codes.push(JSON.parse(data).error.code))
    Object.assign(window, { source, seen })
  })
  const seen = () => page.evaluate(() => window.seen)
  const seesNextCommit = async () => {
    const { height } = await node.send('a=1')
    await waitFor(`the page to see block ${height}`, async () => (await seen()).heights.includes(height))
  }
  await waitFor('the page to be refused', async () => (await seen()).codes.includes('full'))
  await holders[0].body.cancel()
  await seesNextCommit()

  // A node that is starting refuses only briefly, so here the refusal between two streams comes from the limit.
  await page.context().setOffline(true)
  await node.restart()
  await holdOnlyPlace()
  await page.evaluate(() => window.seen.codes.splice(0))
  await page.context().setOffline(false)
  await waitFor('the page to be refused again', async () => (await seen()).codes.includes('full'))

  await node.restart()
  await seesNextCommit()

  const { heights } = await seen()
  expect(heights).toEqual(heights.map((_, index) => index + 1))
})
