import type { Hash, Height } from '@flexbft/core'
import type { replies } from '@flexbft/replies'
import { callNode } from '../../remote/call.js'
import { followEvents } from '../../remote/follow.js'
import { WAIT_MS_MAX } from './until.js'

/** A client of one node, which remembers all that the node has told it under `quorum:3` and `quorum:4`. */
export class RecordingClient {
  readonly reverts: Record<'quorum:3' | 'quorum:4', replies.RevertEvent[]> = {
    'quorum:3': [],
    'quorum:4': [],
  }
  /** Every block ever announced under `quorum:4`. */
  readonly strictCommits = new Map<Height, Hash>()
  /** Rejects if a stream is refused. */
  readonly failure: Promise<unknown>

  constructor(
    readonly name: string,
    readonly url: string,
    private readonly signal: AbortSignal,
  ) {
    this.failure = Promise.all([this.listen('quorum:3'), this.listen('quorum:4')])
    this.failure.catch(() => undefined)
  }

  send(payload: string, rule: string): Promise<replies.IncludedReply> {
    const call = {
      query: { rule, timeout: '100s' },
      post: { body: Buffer.from(payload) },
      silenceMsMax: WAIT_MS_MAX,
    }
    return callNode<replies.IncludedReply>(this.url, { path: '/v1/txs', signal: this.signal, ...call }, 'id')
  }

  get<T extends object>(path: string, key: keyof T, rule?: string): Promise<T> {
    return callNode<T>(this.url, { path, query: { rule }, signal: this.signal }, key)
  }

  async read(key: string, rule: string): Promise<unknown> {
    return (await this.get<replies.QueryReply>(`/v1/query/${key}`, 'value', rule)).value
  }

  async height(rule: string): Promise<Height> {
    return (await this.get<replies.StatusReply>('/v1/status', 'height', rule)).committedHeight
  }

  private async listen(rule: keyof RecordingClient['reverts']): Promise<void> {
    for await (const { name, data } of followEvents(
      this.url,
      { rule, from: 1 },
      this.signal,
      () => undefined,
    )) {
      if (name === 'revert') this.reverts[rule].push(JSON.parse(data))
      if (name !== 'commit' || rule !== 'quorum:4') continue
      const { height, hash } = JSON.parse(data) as replies.CommitEvent
      this.strictCommits.set(height, hash)
    }
  }
}
