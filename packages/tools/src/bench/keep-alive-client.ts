import { Agent as HttpAgent, request as requestHttp } from 'node:http'
import { Agent as HttpsAgent, request as requestHttps } from 'node:https'
import { messageOf, OperatorError } from '@flexbft/node/text'

const SILENCE_MS_MAX = 90_000

/** Posts to one node over connections that stay open, at far less cost than `fetch`. */
export class KeepAliveClient {
  private readonly agent: HttpAgent
  private readonly request: typeof requestHttp

  constructor(readonly url: string) {
    const isSecure = url.startsWith('https:')
    this.agent = new (isSecure ? HttpsAgent : HttpAgent)({ keepAlive: true })
    this.request = isSecure ? requestHttps : requestHttp
  }

  post(path: string, body: Uint8Array): Promise<{ status: number; text: string }> {
    return new Promise((resolve, reject) => {
      const fail = (error: unknown): void =>
        reject(new OperatorError(`the node at ${this.url} failed: ${messageOf(error)}`))
      const options = { method: 'POST', agent: this.agent, timeout: SILENCE_MS_MAX }
      const request = this.request(this.url.replace(/\/$/, '') + path, options, (response) => {
        const chunks: Buffer[] = []
        response.on('data', (chunk) => chunks.push(chunk)).on('error', fail)
        response.on('end', () =>
          resolve({ status: response.statusCode ?? 0, text: Buffer.concat(chunks).toString() }),
        )
      })
      request.on('timeout', () => request.destroy(new Error('it did not answer'))).on('error', fail)
      request.end(body)
    })
  }

  close(): void {
    this.agent.destroy()
  }
}
