import { expect } from 'vitest'
import { waitFor } from './wait.js'

const WAIT_MS_MAX = 60_000

/** The explorer in a tab, found by roles and names as a screen reader would find it. */
export class Explorer {
  /** Uncaught errors, breaches of the content security policy, and requests to any other origin. */
  faults = []

  constructor(page) {
    this.page = page
  }

  static async open(browser, url, options = {}) {
    const page = await browser.newPage({ viewport: { width: 1240, height: 900 }, ...options })
    const explorer = new Explorer(page)
    const { origin } = new URL(url)

    page.setDefaultTimeout(WAIT_MS_MAX)
    page.on('pageerror', (error) => explorer.faults.push(error.message))
    page.on(
      'request',
      (request) => new URL(request.url()).origin === origin || explorer.faults.push(request.url()),
    )
    await page.exposeFunction('reportFault', (fault) => explorer.faults.push(fault))
    await page.addInitScript(
      `addEventListener('securitypolicyviolation', (event) => reportFault(event.violatedDirective))`,
    )
    await page.goto(url)
    return explorer
  }

  card(title) {
    return this.page.getByRole('region', { name: title })
  }

  row(title, text) {
    return this.card(title).getByRole('row').filter({ hasText: text })
  }

  /** `rule` names a standard marker; without it, the user's own. */
  lane(rule) {
    return this.page.getByRole('figure', { name: rule ? `Marker of ${rule}` : 'Your marker' })
  }

  async markerHeight(rule) {
    return Number((await this.lane(rule).locator('.marker').innerText()).replaceAll(',', ''))
  }

  waitForMarker(rule, height) {
    return waitFor(
      `the marker of ${rule} to reach ${height}`,
      async () => (await this.markerHeight(rule)) >= height,
    )
  }

  /** Waits until the element's text holds this. */
  shows(locator, text) {
    return expect.poll(() => locator.innerText(), { timeout: WAIT_MS_MAX, interval: 100 }).toMatch(text)
  }

  async search(text) {
    await this.page.getByRole('searchbox').fill(String(text))
    await this.page.keyboard.press('Enter')
  }

  /** How far the page can be scrolled sideways, in pixels. */
  overflow() {
    return this.page.evaluate(
      () => document.documentElement.scrollWidth - document.documentElement.clientWidth,
    )
  }
}
