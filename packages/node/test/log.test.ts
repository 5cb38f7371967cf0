import { Writable } from 'node:stream'
import { expect, test } from 'vitest'
import { createLog, LOG_BACKLOG_BYTES_MAX } from '../src/run/log.js'

const HOSTILE = 'a\nINFO forged\x1b[2J\x9b\u202e\u2028'

function sink(properties = {}) {
  const lines = []
  const waiting = []
  const state = { stalled: false }
  const write = (chunk, _encoding, done) => {
    lines.push(String(chunk))
    if (state.stalled) waiting.push(done)
    else done()
  }
  return { lines, waiting, state, output: Object.assign(new Writable({ write }), properties) }
}

test('off a terminal it is JSON that gives back the exact text and holds no control character', () => {
  const { lines, output } = sink()
  createLog({ level: 'info', format: 'auto' }, output).warn(
    { reason: HOSTILE, err: new Error('why') },
    HOSTILE,
  )

  expect(JSON.parse(lines[0])).toMatchObject({ level: 'warn', msg: HOSTILE, reason: HOSTILE, err: 'why' })
  expect(lines[0]).toMatch(/^[ -~]+\n$/)
})

test('as text it is one line with every control character escaped', () => {
  const { lines, output } = sink()
  const log = createLog({ level: 'info', format: 'text' }, output)
  log.debug({}, 'hidden')
  log.info({ height: 7, [HOSTILE]: { nested: HOSTILE } }, HOSTILE)

  expect(lines).toEqual([expect.stringMatching(/^[ -~]+\n$/)])
  expect(lines[0]).toContain('INFO  a\\nINFO forged\\u001b[2J\\u009b\\u202e\\u2028 height=7 ')
})

test('a terminal gets text', () => {
  const { lines, output } = sink({ isTTY: true })
  createLog({ level: 'info', format: 'auto' }, output).info({}, 'node started')
  expect(lines[0]).toMatch(/INFO .* node started\n$/)
})

test('a stalled reader costs bounded memory, and is told how much it missed', () => {
  const { lines, waiting, state, output } = sink()
  const log = createLog({ level: 'info', format: 'json' }, output)
  state.stalled = true
  for (let count = 0; count < 5000; count++) log.info({}, 'x'.repeat(1000))
  expect(output.writableLength).toBeLessThan(LOG_BACKLOG_BYTES_MAX + 2000)

  state.stalled = false
  waiting.shift()()
  log.info({}, 'later')
  const [notice, later] = lines.slice(-2).map((line) => JSON.parse(line))
  expect([notice.lines + lines.length - 2, later.msg]).toEqual([5000, 'later'])
})
