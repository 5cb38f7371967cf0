import { readdirSync, writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { DEFAULT_TIMING } from '@flexbft/core'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { ALL_SETTINGS, configSchema, loadConfig, renderConfig, settingOfText } from '../src/home/index.js'
import { engineSettings, storeSettings } from '../src/run/from-config.js'
import { scratchFile } from './support/scratch.js'

const load = (text, environment = {}, overrides = {}) =>
  loadConfig(scratchFile('config.toml', text), environment, overrides)
const defaults = configSchema.parse({})

test('by default the API is on loopback, the guard is on, and no other host is named', () => {
  expect(defaults).toMatchObject({
    api: { host: '127.0.0.1' },
    signer: { guard: true },
    p2p: { peers: [], bootstrap: [] },
  })
  expect(engineSettings(defaults).timing).toEqual(DEFAULT_TIMING)
})

test('the caches divide one memory setting, unless one has a size of its own', () => {
  const cachesOf = (...given) => storeSettings(load(...given))
  expect(cachesOf('[storage]\nmemory_bytes = 1600')).toMatchObject({
    blockCacheBytes: 100,
    trieCacheBytes: 1000,
    valueCacheBytes: 100,
    txFilterBytes: 400,
  })
  expect(
    cachesOf('[storage]\nmemory_bytes = 1600\ntrie_cache_bytes = 7', {
      FLEXBFT_STORAGE_BLOCK_CACHE_BYTES: '0',
    }),
  ).toMatchObject({ blockCacheBytes: 0, trieCacheBytes: 7, valueCacheBytes: 100 })
})

test('a flag beats a variable, which beats the file, key by key', () => {
  const file = '[api]\nport = 1\nwaiters_max = 1\nrules_max = 1'
  const environment = { FLEXBFT_API_PORT: '2', FLEXBFT_API_WAITERS_MAX: '2', FLEXBFT_API_RULES_MAX: '' }
  const { api } = load(file, environment, settingOfText('api.port', '3', '--api-port'))
  expect(api).toMatchObject({ port: 3, waiters_max: 2, rules_max: 1 })
})

test('variables give booleans, lists and durations', () => {
  const config = load('[p2p]\nannounce = ["/ip4/192.0.2.1/tcp/1"]', {
    FLEXBFT_SIGNER_GUARD: 'False',
    FLEXBFT_P2P_LISTEN: '/ip4/127.0.0.1/tcp/1, /ip6/::1/tcp/2',
    FLEXBFT_P2P_ANNOUNCE: '[]',
    FLEXBFT_CONSENSUS_HEARTBEAT: '500 ms',
    FLEXBFT_LOG_LEVEL: 'DEBUG',
    FLEXBFT_HOME: 'no setting',
  })
  expect(config).toMatchObject({
    signer: { guard: false },
    p2p: { listen: ['/ip4/127.0.0.1/tcp/1', '/ip6/::1/tcp/2'], announce: [] },
    consensus: { heartbeat: 500 },
    log: { level: 'debug' },
  })
})

test('every setting can be given its default through its variable', () => {
  const environment = Object.fromEntries(
    ALL_SETTINGS.map(({ variable, fallback }) => [variable, String(fallback)]),
  )
  expect(load('version = 1', environment)).toEqual(defaults)
})

test.each([
  ['[api]\nprot = 1', /config.toml: api.prot: unknown key; did you mean "port"\?$/],
  ['[consensus]\ntimeoutCap = "1m"', /consensus.timeoutCap: unknown key; did you mean "timeout_cap"\?$/],
  ['[singer]\nguard = false', /singer: unknown key; did you mean "signer"\?$/],
  ['[api]\nport = "7700"', /api.port: expected a number, found "7700"$/],
  ['[api]\nport = 70000', /api.port: expected at most 65535$/],
  ['[api]\nhost = "0.0.0.0:7700"', /api.host: expected an IP address or host name without a port/],
  ['[api]\ncors_origins = ["https://a.example/"]', /api.cors_origins\[0\]: .*an origin with no path/],
  ['[signer]\nguard = "no"', /signer.guard: expected true or false, found "no"$/],
  ['[consensus]\ntimeout = 2000', /consensus.timeout: expected a duration .* such as "2s"/],
  ['[consensus]\ntimeout = "500 ms"', /timeout \(500ms\) must exceed consensus.heartbeat \(1s\)/],
  ['[consensus]\ntimeout = "1m"', /timeout_cap \(30s\) must be at least consensus.timeout \(1m\)/],
  ['[p2p]\npeers = ["/ip4/192.0.2.1/tcp/1"]', /p2p.peers\[0\]: "\/ip4\/192.0.2.1\/tcp\/1": expected \/p2p\//],
  ['[p2p]\nconfigured_peers_only = true', /could talk to nobody/],
  ['[log]\nlevel = "loud"', /log.level: expected "debug" or .*, found "loud"$/],
  ['\n', /config.toml is empty; restore it/],
  ['version = "1"', /version: expected a number, without quotes$/],
  ['version =\u00a01', /line 1: .*holds a no-break space/],
  ['version = 2\n[future]', /version: expected 1, the only config version/],
  ['[api]\n\nport = ', /config.toml, line 3: /],
  ['[api]\nport = 1\nport = 2', /config.toml, line 3: .*each key once/],
  ['[app]\nmodule = "C:\\apps\\my.ts"', /config.toml, line 2: .*backslashes doubled/],
])('the file %j is refused by key or line', (text, message) => {
  expect(() => load(text)).toThrow(message)
})

test.each([
  [{ FLEXBFT_API_PORT: 'http' }, 'FLEXBFT_API_PORT: expected a number, found "http"'],
  [{ FLEXBFT_SIGNER_GUARD: 'maybe' }, 'FLEXBFT_SIGNER_GUARD: expected true or false, found "maybe"'],
  [
    { FLEXBFT_SIGNER_GAURD: 'false' },
    'FLEXBFT_SIGNER_GAURD: unknown variable; did you mean "FLEXBFT_SIGNER_GUARD"?',
  ],
])('the variable %j is refused by name', (environment, message) => {
  expect(() => load('version = 1', environment)).toThrow(message)
})

describe('a generated file', () => {
  test('shows the true defaults in its comments', () => {
    const uncommented = renderConfig({}).replace(/^# (?=\w+ = )/gm, '')
    expect(uncommented.match(/^\w+ = /gm)).toHaveLength(ALL_SETTINGS.length + 1)
    expect(load(uncommented)).toEqual(defaults)
  })

  test("keeps a user's text as text", () => {
    const path = scratchFile('config.toml', '')
    const keeps = (module) => {
      writeFileSync(path, renderConfig({ app: { module } }))
      expect(loadConfig(path)).toEqual({ ...defaults, app: { ...defaults.app, module } })
    }
    const examples = [['"\n[signer]\nguard = false\n#'], ['C:\\apps\\é.ts'], ['\x7f\x1b[2J\r\u2028']]
    fc.assert(fc.property(fc.string({ unit: 'binary' }), keeps), { seed: 1, examples })
  })
})

describe('the examples in configs/', () => {
  const folder = fileURLToPath(new URL('../../../configs/', import.meta.url))
  const names = readdirSync(folder).filter((name) => name.endsWith('.toml'))
  const examples = () => Object.fromEntries(names.map((name) => [name, loadConfig(folder + name)]))

  test('load, and only the public observer opens its API', () => {
    expect(examples()).toMatchObject({
      'validator.toml': {
        api: { host: '127.0.0.1' },
        p2p: { configured_peers_only: true },
        signer: { guard: true },
      },
      'sentry.toml': { api: { host: '127.0.0.1' }, p2p: { private_peers: [expect.any(String)] } },
      'observer.toml': { api: { host: '0.0.0.0', timeout_max: 60_000 } },
    })
  })
})
