import { type Codec, codec as c } from '@flexbft/core'
import { LOG_START, positionCodec } from '../log/record-log.js'
import { NO_REF, type Ref } from './node.js'

/** What one version of the state needs of a log. */
export interface LogUse {
  /** What its records would take if they were written afresh. */
  readonly liveBytes: number
  /** None of its records lies below this position. */
  readonly oldest: number
  /** The sweep moves the records below this position. It is `oldest` when there are none to move. */
  readonly cutoff: number
}

/** One version of the state. Its sweep is part of it, so whatever undoes a block undoes that too. */
export interface TrieVersion {
  readonly top: Ref
  readonly trieLog: LogUse
  readonly valueLog: LogUse
  /** The hex digits of the subtree at which the sweep goes on; null when none is under way. */
  readonly sweepPath: string | null
}

const UNUSED: LogUse = { liveBytes: 0, oldest: LOG_START, cutoff: LOG_START }
export const EMPTY_TRIE: TrieVersion = { top: NO_REF, trieLog: UNUSED, valueLog: UNUSED, sweepPath: null }

const logUseCodec = c.struct<LogUse>({ liveBytes: c.uint, oldest: positionCodec, cutoff: positionCodec })

export const trieVersionCodec: Codec<TrieVersion> = c.struct<TrieVersion>({
  top: positionCodec,
  trieLog: logUseCodec,
  valueLog: logUseCodec,
  sweepPath: c.nullable(c.text(64)),
})
