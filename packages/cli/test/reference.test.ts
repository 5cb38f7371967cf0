import { expect, test } from 'vitest'
import { referencePages } from '../../../scripts/reference.js'

test.each(referencePages())('$path matches the code', ({ actual, expected }) => {
  expect(actual, 'run `npm run docs`').toBe(expected)
})
