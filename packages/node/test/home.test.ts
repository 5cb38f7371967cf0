import { readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { toHex } from '@flexbft/core'
import { describe, expect, test } from 'vitest'
import {
  homePaths,
  newSeed,
  peerAddressOf,
  planTestnet,
  readHome,
  readKeyFile,
  readSeed,
  writeHome,
  writeKeyFile,
} from '../src/home/index.js'
import { scratchFolder } from './support/scratch.js'

const options = { powers: [1, 1], app: { name: 'kv' }, basePort: 7700 }

describe('a key file', () => {
  const seed = newSeed()
  const written = (more = {}) => {
    const path = join(scratchFolder(), 'keys', 'validator.json')
    writeKeyFile(path, 'validator', seed, more)
    return path
  }

  test('is private, and is not overwritten', async () => {
    const path = written()
    expect([statSync(path).mode & 0o777, statSync(join(path, '..')).mode & 0o777]).toEqual([0o600, 0o700])
    expect(() => writeKeyFile(path, 'validator', newSeed())).toThrow(/never overwritten/)
    expect(toHex(await readSeed(path))).toBe(toHex(seed))
  })

  test('under a passphrase opens with that alone, however its accents are typed', async () => {
    const path = written({ passphrase: 'caf\u00e9' })
    expect(readFileSync(path, 'utf8')).not.toContain(toHex(seed))
    expect(toHex(await readSeed(path, 'validator', () => 'cafe\u0301'))).toBe(toHex(seed))
    await expect(readSeed(path, 'validator', () => 'cafe')).rejects.toThrow(/the passphrase does not open/)
    await expect(readSeed(path)).rejects.toThrow(/is encrypted; give its passphrase/)
  })

  test.each([
    ['a changed secret', (text, secret) => text.replace(secret, '1'.repeat(64)), /is damaged/],
    [
      'a cut secret',
      (text, secret) => text.replace(secret, secret.slice(0, 30)),
      /seed: expected 64 hex digits$/,
    ],
    ['a lost quote', (text, secret) => text.replace(`"${secret}`, secret), /line 5: expected/],
    ['another kind', (text) => text.replace('validator', 'identity'), /holds a key of kind "identity"/],
    ['a later version', (text) => text.replace('"version": 1', '"version": 2'), /only key file version/],
  ])('with %s is refused without showing the secret', async (_, damage, message) => {
    const path = written()
    writeFileSync(path, damage(readFileSync(path, 'utf8'), toHex(seed)))
    const error = await readSeed(path, 'validator').catch((caught) => caught)
    expect(error.message).toMatch(message)
    expect(error.message).not.toContain(toHex(seed).slice(0, 16))
  })
})

describe('a testnet', () => {
  test('has its validators first and in genesis order, each with an identity apart from its key', async () => {
    const folder = scratchFolder()
    const plan = planTestnet({ ...options, powers: [3, 1], observers: 1 })
    plan.write(folder)
    const homes = plan.nodes.map(({ name }) => readHome(join(folder, name)))

    expect(homes.map(({ config }) => config.api.port)).toEqual([7700, 7702, 7704])
    expect(await Promise.all(homes.map(peerAddressOf))).toEqual(plan.nodes.map(({ address }) => address))
    expect(homes[2].config.p2p.peers).toEqual(plan.nodes.slice(0, 2).map(({ address }) => address))
    for (const [index, { publicKey }] of plan.genesis.validators.entries()) {
      expect(readKeyFile(homes[index].paths.validatorKey).publicKey).toBe(publicKey)
      expect(readKeyFile(homes[index].paths.identityKey).publicKey).not.toBe(publicKey)
    }
    expect(() => readKeyFile(homes[2].paths.validatorKey)).toThrow(/no such file/)
  })

  test('on several hosts counts ports on each, announces the host and keeps the API on loopback', () => {
    const folder = scratchFolder()
    const hosts = ['192.0.2.1', 'b.example.org', '192.0.2.1', '[2001:db8::1]']
    planTestnet({ ...options, observers: 2, hosts }).write(folder)
    const configs = hosts.map((_, index) => readHome(join(folder, `node${index}`)).config)

    expect(configs.map(({ api, p2p }) => [api.host, ...p2p.listen, ...p2p.announce])).toEqual([
      ['127.0.0.1', '/ip4/0.0.0.0/tcp/7701', '/ip4/192.0.2.1/tcp/7701'],
      ['127.0.0.1', '/ip4/0.0.0.0/tcp/7701', '/dns/b.example.org/tcp/7701'],
      ['127.0.0.1', '/ip4/0.0.0.0/tcp/7703', '/ip4/192.0.2.1/tcp/7703'],
      ['127.0.0.1', '/ip6/::/tcp/7701', '/ip6/2001:db8::1/tcp/7701'],
    ])
  })

  test.each([
    [{ hosts: ['a'] }, /1 hosts for 2 nodes/],
    [{ hosts: ['a', 'b:7701'] }, /nobody can dial the host "b:7701"/],
    [{ hosts: ['a', '0.0.0.0'] }, /nobody can dial/],
    [{ basePort: 65_534 }, /node1 would need port 65537/],
    [{ quorum: 1 }, /quorum: 1 is impossible/],
  ])('refuses %j', (wrong, message) => {
    expect(() => planTestnet({ ...options, ...wrong })).toThrow(message)
  })
})

test('a new home keeps keys that are there already, and a finished one is never written again', async () => {
  const folder = scratchFolder()
  const seed = newSeed()
  const { genesis } = planTestnet(options)
  writeKeyFile(homePaths(folder).identityKey, 'identity', seed)

  const paths = writeHome(folder, { genesis, settings: {} })
  expect(toHex(await readSeed(paths.identityKey))).toBe(toHex(seed))
  expect(() => writeHome(folder, { genesis, settings: {} })).toThrow(/is a home already/)
})
