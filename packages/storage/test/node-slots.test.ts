import fc from 'fast-check'
import { expect, test } from 'vitest'
import { NodeSlots } from '../src/state/trie/node-slots.js'

const PATHS = ['0000', '0001', '7fff', 'ffff']

const write = fc.record({
  path: fc.constantFrom(...PATHS),
  height: fc.nat(6),
  record: fc.option(fc.uint8Array({ minLength: 1, maxLength: 700, size: 'max' })),
})

test('a slot gives the newest record of its path or, short of room, nothing', () => {
  const play = (writes, bytesMax) => {
    const slots = new NodeSlots(bytesMax)
    const newest = new Map()
    for (const { path, height, record } of writes) {
      if (record === null) {
        slots.delete(path)
        newest.delete(path)
      } else {
        slots.set(path, height, record)
        if (height >= (newest.get(path)?.height ?? 0)) newest.set(path, { height, record })
      }

      for (const each of PATHS) {
        const wanted = newest.get(each)
        const found = slots.get(each, wanted?.height ?? 0)
        if (found !== undefined || bytesMax === 4 * 640)
          expect(found).toEqual(wanted?.record.length <= 640 ? wanted.record : undefined)
        expect(slots.get(each, 7)).toBeUndefined()
      }
    }
  }
  const room = fc.constantFrom(0, 700, 4 * 640)
  fc.assert(fc.property(fc.array(write, { maxLength: 20 }), room, play), { seed: 1, numRuns: 100 })
})
