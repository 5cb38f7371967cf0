import type { App } from '@flexbft/app'
import type { Log } from '@flexbft/core'
import type { Settings } from '../config/schema.js'

export interface NodeOptions {
  /** A folder made by `flexbft init` or `flexbft testnet`. */
  readonly home: string
  /** Spelled as in config.toml, which they beat: `{ api: { port: 0 } }`. */
  readonly settings?: Settings | undefined
  /** Where `FLEXBFT_<SECTION>_<KEY>` variables are read from, such as `process.env`. Default: nowhere. */
  readonly environment?: Readonly<Record<string, string | undefined>> | undefined
  /** Runs in place of `app.module`. */
  readonly app?: App | undefined
  /** Asked when the validator key is encrypted and `signer.passphrase_file` is not set. */
  readonly passphrase?: (() => string | undefined | Promise<string | undefined>) | undefined
  /** A pino logger fits. Default: standard output, as the `log` settings say. */
  readonly log?: Log | undefined
  /** The node is all that this process runs, so any error that nothing catches is logged and survived. Otherwise only those of an app loaded from a file are. */
  readonly ownsProcess?: boolean
}

export interface RunningNode {
  readonly apiUrl: string
  /** The multiaddrs at which peers can dial this node. */
  readonly addresses: readonly string[]
  /** Resolves after `stop`. Rejects when the node has failed and shut itself down. */
  readonly stopped: Promise<void>
  /** Leaves no socket, timer or file open. It may be called again, and never rejects: `stopped` does. */
  stop(): Promise<void>
}
