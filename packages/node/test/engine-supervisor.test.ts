import { EventEmitter } from 'node:events'
import { StorageError } from '@flexbft/storage'
import { expect, test, vi } from 'vitest'
import { EngineSupervisor } from '../../engine/src/supervisor.js'
import { EngineSlot } from '../src/api/source.js'
import { systemRuntime } from '../src/run/runtime.js'

const full = () => new StorageError('io', 'no space left')

async function supervised() {
  const world = { openFault: undefined, writeFault: undefined, attempts: 0, open: 0, engines: [], fatal: [] }
  const slot = new EngineSlot()
  const quiet = () => {}

  async function openStore() {
    world.attempts += 1
    if (world.openFault) throw world.openFault
    world.open += 1
    const write = async () => {
      if (world.writeFault) throw world.writeFault
    }
    const close = () => {
      world.open -= 1
      return write()
    }
    return { write, close, setMeta: quiet }
  }

  async function startEngine() {
    world.engines.push({ events: new EventEmitter(), stop: vi.fn(async () => {}) })
    return world.engines.at(-1)
  }

  const supervisor = new EngineSupervisor({
    openStore,
    startEngine,
    slot,
    runtime: systemRuntime,
    network: { setHandler: (handler) => Object.assign(world, { handler }) },
    log: { debug: quiet, info: quiet, warn: quiet, error: quiet },
    onFatal: (error) => world.fatal.push(error),
    retryMs: 1,
  })
  await supervisor.start(await openStore())
  return { world, slot, supervisor, fail: (error) => world.engines.at(-1).events.emit('failure', error) }
}

test('a disk that opens but takes no write gets no engine until it is mended', async () => {
  const { world, slot, supervisor, fail } = await supervised()
  world.writeFault = full()
  fail(full())
  expect([slot.engine, world.handler, slot.reason]).toEqual([
    undefined,
    undefined,
    expect.stringContaining('no space left'),
  ])

  await vi.waitUntil(() => world.attempts > 4, 10_000)
  expect(world.engines).toHaveLength(1)
  expect(world.engines[0].stop).toHaveBeenCalledOnce()

  world.writeFault = undefined
  await vi.waitUntil(() => slot.engine, 10_000)
  expect(world.handler).toBe(world.engines[1])
  await supervisor.stop()
  expect(world).toMatchObject({ open: 0, fatal: [] })
})

test('stopping while the disk is bad ends the retries and leaves no store open', async () => {
  const { world, supervisor, fail } = await supervised()
  world.writeFault = full()
  fail(full())
  await vi.waitUntil(() => world.attempts > 2, 10_000)
  await supervisor.stop()
  expect(world).toMatchObject({ open: 0, fatal: [] })
})

test('corruption is fatal, whether the engine or a retry finds it', async () => {
  const corrupt = new StorageError('corrupt', 'bad checksum')
  const direct = await supervised()
  direct.fail(corrupt)
  expect([direct.world.fatal, direct.slot.engine]).toEqual([[corrupt], undefined])

  const { world, fail } = await supervised()
  world.openFault = corrupt
  fail(full())
  await vi.waitUntil(() => world.fatal.length > 0, 10_000)
  expect(world.fatal).toEqual([corrupt])
})
