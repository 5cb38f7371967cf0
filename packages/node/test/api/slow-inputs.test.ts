import { expect, test } from 'vitest'
import { SlowInputs } from '../../src/api/admission/slow-inputs.js'

const INTERRUPTED = "the app's execute was interrupted after 1s (app.budget)"

const failing = (message) => () => {
  throw new Error(message)
}

test('an address is turned away after three slow inputs, however late each was found, and no other is', () => {
  const inputs = new SlowInputs()
  for (const id of ['a', 'b', 'c']) inputs.submit('192.0.2.1', () => id)
  inputs.onDropped('a', 'the balance is too low')
  expect(inputs.areRecent).toBe(false)

  inputs.onDropped('b', INTERRUPTED)
  inputs.onDropped('c', INTERRUPTED)
  expect(() => inputs.check('192.0.2.1')).not.toThrow()
  expect(() => inputs.run('192.0.2.1', failing(INTERRUPTED))).toThrow(INTERRUPTED)
  expect(() => inputs.check('192.0.2.1')).toThrow('3 inputs from this address have run the app out of time')
  expect(() => inputs.check('192.0.2.2')).not.toThrow()
})

test('loopback is never turned away, but its slow inputs are noticed', () => {
  const inputs = new SlowInputs()
  for (let count = 0; count < 5; count++) expect(() => inputs.run(undefined, failing(INTERRUPTED))).toThrow()
  expect(() => inputs.check(undefined)).not.toThrow()
  expect(inputs.areRecent).toBe(true)
})
