import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { Lan } from '../scripts/netns/lan.js'
import { sandboxFault } from '../scripts/netns/sandbox.js'
import { ROOT, spawnCli, tempFolder, waitFor } from './support/index.js'

function play(context, needs, ...args) {
  const fault = sandboxFault(...needs)
  if (fault !== undefined) {
    console.warn(`skipped "${context.task.name}": ${fault}`)
    context.skip()
  }
  return spawnCli(args, { script: join(ROOT, 'test/support/lan-scenes.ts'), nodeArgs: ['--import', 'tsx'] })
}

async function resultOf(program) {
  const { code, stdout, stderr } = await program.exited
  expect(code, stderr).toBe(0)
  return JSON.parse(stdout)
}

function countProcessesWith(text) {
  const commandOf = (pid) => {
    try {
      return readFileSync(`/proc/${pid}/cmdline`, 'utf8')
    } catch {
      return ''
    }
  }
  return readdirSync('/proc').filter((name) => /^\d+$/.test(name) && commandOf(name).includes(text)).length
}

test('homes written for three hosts make a chain across network namespaces', async (context) => {
  const folder = tempFolder()
  expect(await resultOf(play(context, ['hosts'], 'homes', folder))).toEqual({ value: 'rome', peers: 2 })
  expect(countProcessesWith(folder)).toBe(0)
})

test('partitions, loss and delay really strike packets, and heal', async (context) => {
  const { cut, lossy, delayed, healed } = await resultOf(play(context, ['hosts', 'loss', 'delay'], 'faults'))
  expect(cut).toEqual([])
  expect(lossy.length).toBeGreaterThan(0)
  expect(lossy.length).toBeLessThan(40)
  expect(delayed.length).toBeGreaterThan(0)
  expect(Math.min(...delayed)).toBeGreaterThan(95)
  expect(healed).toHaveLength(40)
})

test('a sandbox leaves no process behind when its parent is killed', async (context) => {
  const folder = tempFolder()
  const program = play(context, ['hosts'], 'homes', folder)
  await waitFor('the nodes to start', () => countProcessesWith(join(folder, 'net/node')) === 3)
  await program.stop('SIGKILL')
  await waitFor('every process to end', () => countProcessesWith(folder) === 0)
})

test("a Lan is never made on this machine's own network", async () => {
  await expect(Lan.create(1)).rejects.toThrow(/only under runSandboxed/)
})
