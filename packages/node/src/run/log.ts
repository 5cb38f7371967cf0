/** The node's log. Whoever reads it cannot stop the node, and whoever is quoted in it cannot forge a line. */

import type { Writable } from 'node:stream'
import type { Log } from '@flexbft/core'
import { pino } from 'pino'
import type { Config } from '../config/schema.js'
import { inert } from '../text/index.js'

/** Lines are dropped, and counted, while the reader is this far behind. */
export const LOG_BACKLOG_BYTES_MAX = 1024 * 1024

const COLORS: Readonly<Record<string, number>> = { debug: 90, info: 32, warn: 33, error: 31 }
const DIM = 2

type Output = Writable & { readonly isTTY?: boolean }

export function createLog({ level, format }: Config['log'], output: Output = process.stdout): Log {
  const isText = format === 'text' || (format === 'auto' && output.isTTY === true)
  const colored = output.isTTY === true && !process.env.NO_COLOR
  let dropped = 0

  if (!output.listeners('error').includes(ignoreClosedReader)) output.on('error', ignoreClosedReader)

  function write(json: string): void {
    if (!output.writable || output.writableLength > LOG_BACKLOG_BYTES_MAX) {
      dropped += 1
      return
    }
    if (dropped > 0) {
      const lines = dropped
      dropped = 0
      log.warn({ lines }, 'log lines were dropped because their reader was too slow')
    }
    output.write(`${isText ? textOf(JSON.parse(json), colored) : inert(json.trimEnd())}\n`)
  }

  const log = pino(
    {
      level,
      base: undefined,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      serializers: { err: describeError, error: describeError },
    },
    { write },
  )
  return log
}

function ignoreClosedReader(): void {}

function describeError(value: unknown): unknown {
  return value instanceof Error ? value.message : value
}

function textOf({ time, level, msg, ...fields }: Record<string, unknown>, colored: boolean): string {
  const paint = (code: number, text: string): string => (colored ? `\x1b[${code}m${text}\x1b[0m` : text)
  const pairs = Object.entries(fields).map(
    ([key, value]) => `${paint(DIM, `${inert(key)}=`)}${wordOf(value)}`,
  )
  return [
    paint(DIM, inert(String(time).replace('T', ' '))),
    paint(COLORS[String(level)] ?? DIM, inert(String(level).toUpperCase().padEnd(5))),
    inert(String(msg ?? '')),
    ...pairs,
  ].join(' ')
}

function wordOf(value: unknown): string {
  return typeof value === 'string' && /^[\w./:@-]+$/.test(value) ? value : inert(JSON.stringify(value))
}
