import { expect, test } from 'vitest'
import { getText, NondeterminismError, TestChain } from '../src/public.js'

const strict = {
  name: 'strict',
  execute(state, payload, _block, context) {
    const offence = context.verifyEvidence(payload)
    if (offence === undefined) throw new Error('that is not evidence')
    state.set(`banned/${offence.publicKey}`, 'yes')
    return offence
  },
  endBlock: (state, _block, { validators }) => ({
    validators: validators.filter(({ publicKey }) => !state.get(`banned/${publicKey}`)),
  }),
}
const validators = ['a', 'b', 'c'].map((name) => TestChain.validator(name))
const namesIn = (chain) => chain.validators.map(({ name }) => name)

test('an app removes a validator on evidence, also on that of an earlier epoch', () => {
  const chain = new TestChain(strict, { validators, setsValidators: true })
  const [againstA, againstB] = ['a', 'b'].map((name) => chain.evidenceAgainst(name))
  chain.block()
  expect(chain.epoch).toBe(0)

  expect(chain.send(againstA)).toEqual({
    type: 'double-vote',
    epoch: 0,
    name: 'a',
    publicKey: validators[0].publicKey,
  })
  expect([chain.epoch, namesIn(chain)]).toEqual([1, ['b', 'c']])
  expect(chain.send(againstB)).toMatchObject({ epoch: 0, name: 'b' })
  expect([chain.epoch, namesIn(chain)]).toEqual([2, ['c']])
  // An empty set could not go on.
  expect(chain.block(chain.evidenceAgainst('c')).receipts[0].status).toBe('refused')
  chain.replay()
})

test('evidence that is forged, moved to another epoch or no evidence at all proves nothing', () => {
  const chain = new TestChain(strict, { validators, setsValidators: true })
  const real = JSON.parse(Buffer.from(chain.evidenceAgainst('b')).toString())
  chain.send(chain.evidenceAgainst('a'))
  const { epoch } = JSON.parse(Buffer.from(chain.evidenceAgainst('b')).toString())
  const forgeries = [
    { ...real, higher: real.lower },
    { ...real, higher: { ...real.higher, signature: real.lower.signature } },
    { ...real, epoch },
    { ...real, epoch: { ...epoch, number: 7 } },
    { type: 'double-vote' },
    null,
  ]
  for (const payload of [...forgeries.map((item) => JSON.stringify(item)), '\xff{'])
    expect(() => chain.send(payload), payload).toThrow(/not evidence/)
})

test('without leave from the genesis, what endBlock returns changes no set', () => {
  const chain = new TestChain(strict, { validators })
  chain.send(chain.evidenceAgainst('a'))
  expect([chain.epoch, namesIn(chain)]).toEqual([0, ['a', 'b', 'c']])
})

test('migrate runs once, each epoch is replayed by its own version, and a random migration is caught', () => {
  const version = (mark, migrate) => ({
    name: 'marks',
    migrate,
    execute: (state) => state.set('marks', (getText(state, 'marks') ?? '') + mark),
    query: (state) => getText(state, 'marks'),
  })
  const chain = new TestChain(version('1'))
  chain.send('x')
  chain.upgrade(version('2', (state) => state.set('marks', `${getText(state, 'marks')}m`)))
  chain.send('x')
  chain.send('x')
  chain.replay()
  expect(chain.query('')).toBe('1m22')
  expect(() => chain.upgrade(version('3', (state) => state.set('at', String(Date.now()))))).toThrow(
    NondeterminismError,
  )
})
