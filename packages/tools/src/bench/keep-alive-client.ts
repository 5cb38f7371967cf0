import { Agent as HttpAgent } from 'node:http'
import { Agent as HttpsAgent } from 'node:https'
import { readText, type SizeLimit } from '@flexbft/client/http'
import { messageOf, OperatorError } from '@flexbft/node/text'
import { SilenceError, sendRequest } from '../remote/transport.js'

const SILENCE_MS_MAX = 90_000
const REPLY_LIMIT: SizeLimit = { bytesMax: 64 * 1024 * 1024, error: () => new Error('its reply has no end') }

/** Posts to one node over connections that stay open. */
export class KeepAliveClient {
  private readonly agent: HttpAgent

  constructor(readonly url: string) {
    this.agent = new (url.startsWith('https:') ? HttpsAgent : HttpAgent)({ keepAlive: true })
  }

  async post(path: string, body: Uint8Array): Promise<{ status: number; text: string }> {
    const options = { agent: this.agent, silenceMsMax: SILENCE_MS_MAX }
    try {
      const response = await sendRequest(this.url, { path, post: { body } }, options)
      return { status: response.statusCode ?? 0, text: await readText(response, REPLY_LIMIT) }
    } catch (error) {
      const cause = error instanceof SilenceError ? 'it did not answer' : messageOf(error)
      throw new OperatorError(`the node at ${this.url} failed: ${cause}`)
    }
  }

  close(): void {
    this.agent.destroy()
  }
}
