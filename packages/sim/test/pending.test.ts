/** Transactions that wait while a host misbehaves. */
import { test } from 'vitest'
import { reach, scene, valueAt } from './support/scenes.js'

test('a transaction that was accepted while the clock was far ahead commits once it is set right', async () => {
  const { world, b, c } = scene()
  await world.start()
  await world.run(500)
  b.clockErrorMs += 3_600_000
  b.submit('key=1')
  await world.run(1000)
  b.clockErrorMs -= 3_600_000
  await reach(world, () => valueAt(c, 'key') === '1')
})
