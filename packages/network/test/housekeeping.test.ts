import { expect, onTestFinished, test, vi } from 'vitest'
import { Housekeeping } from '../src/housekeeping.js'

const fail = () => {
  throw new Error('EMFILE: too many open files')
}

test.each([
  ['throws', fail],
  ['rejects', async () => fail()],
])('a periodic task that %s runs again, and is logged once', async (_, failing) => {
  const warn = vi.fn()
  const task = vi.fn(failing)
  const timer = new Housekeeping({ warn }).every(1, 'read the memory', task)
  onTestFinished(() => clearInterval(timer))

  await vi.waitUntil(() => task.mock.calls.length >= 5)
  expect(warn.mock.calls).toEqual([
    [{ reason: 'EMFILE: too many open files' }, 'could not read the memory; the node goes on'],
  ])
})
