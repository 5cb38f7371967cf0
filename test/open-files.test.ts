import { once } from 'node:events'
import { readdirSync } from 'node:fs'
import { connect } from 'node:net'
import { expect, test } from 'vitest'
import { own, startTestnet } from './support/index.js'
import { needTool, runTool } from './support/tools.js'

function limitFiles(node, count) {
  expect(runTool('prlimit', ['--pid', String(node.pid), `--nofile=${count}:`]).status).toBe(0)
}

async function connectIdle(port, count) {
  for (let opened = 0; opened < count; opened++) {
    const socket = connect(Number(port), '127.0.0.1').on('error', () => {})
    own(() => socket.destroy())
    await once(socket.resume(), 'connect').catch(() => {})
  }
}

test('a node keeps room for its store, validators and real callers, and outlives having none', async (context) => {
  needTool(context, 'prlimit')
  const { nodes } = await startTestnet({ validators: 2 })
  const [node, other] = nodes

  limitFiles(node, 256)
  await node.waitForLog(/may open only 256 files/)
  await other.stop()
  await connectIdle(new URL(node.url).port, 300)
  expect((await node.waitForProblem('connections-full')).message).toContain('may open only 256 files')
  await connectIdle(/tcp\/(\d+)/.exec(node.address)[1], 300)
  await other.start()
  await node.send('crowded=1', 'quorum:2')
  expect(readdirSync(`/proc/${node.pid}/fd`).length).toBeLessThan(200)
  expect(node.output).not.toMatch(/EMFILE|too many open/i)

  limitFiles(node, 3)
  await node.waitForLog(/EMFILE.*the node goes on/)
  limitFiles(node, 256)
  await node.until('to commit again', () => node.send('again=1', 'quorum:2'))
  expect(node.output).not.toContain('work in the background failed')
  expect((await node.stop()).code).toBe(0)
})
