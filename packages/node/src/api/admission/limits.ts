/** What callers may ask of one node. Past a limit comes a 413 or a 429, at once. */
export interface ApiLimits {
  /** The body of `POST /v1/txs/batch`. That of `POST /v1/txs` is bounded by the chain's `txBytesMax`. */
  readonly batchBytesMax: number
  readonly batchTxsMax: number
  /** Requests that are waiting for a commit. */
  readonly waitersMax: number
  /** Open event streams. */
  readonly subscribersMax: number
  /** Distinct rules of one kind that are in use at one time. */
  readonly rulesMax: number
  /** The longest `timeout` that a caller may name. */
  readonly timeoutMsMax: number
  /** For each address but loopback; 0 turns the limit off. Bursts may be twice as large. */
  readonly requestsPerSecond: number
  /** The same for loopback addresses, which is where a benchmark or a reverse proxy calls from. */
  readonly loopbackRequestsPerSecond: number
  readonly connectionsMax: number
  /** For a request to arrive in full. Waiting for its answer is not counted. */
  readonly arrivalMsMax: number
  /** For the bodies of all requests that are still arriving, and as much again for replies not yet read. */
  readonly bufferedBytesMax: number
}

export const DEFAULT_API_LIMITS: ApiLimits = {
  batchBytesMax: 4 * 1024 * 1024,
  batchTxsMax: 4096,
  waitersMax: 4096,
  subscribersMax: 256,
  rulesMax: 32,
  timeoutMsMax: 300_000,
  requestsPerSecond: 500,
  loopbackRequestsPerSecond: 0,
  connectionsMax: 8192,
  arrivalMsMax: 30_000,
  bufferedBytesMax: 32 * 1024 * 1024,
}

/**
 * The limits, lowered at each reading to fit the connections that the host has room for. Requests that wait and
 * streams cannot be closed as idle, so they leave a quarter of that room to other callers.
 */
export function limitsWithin(limits: ApiLimits, connectionRoom: () => number): ApiLimits {
  const share = (divisor: number): number => Math.floor(connectionRoom() / divisor)
  return {
    ...limits,
    get connectionsMax(): number {
      return Math.min(limits.connectionsMax, share(1))
    },
    get waitersMax(): number {
      return Math.min(limits.waitersMax, share(2))
    },
    get subscribersMax(): number {
      return Math.min(limits.subscribersMax, share(4))
    },
  }
}
