/**
 * Every setting. The reader, the FLEXBFT_<SECTION>_<KEY> variables, the comments in a generated config.toml
 * and the tables in docs/configuration.md (`npm run docs`) all come from this schema.
 */
import { DEFAULT_TIMING, formatDuration } from '@flexbft/core'
import { DEFAULT_MEMPOOL_LIMITS as MEMPOOL } from '@flexbft/engine'
import { DEFAULT_PEERS_MAX, peerIdFault } from '@flexbft/network'
import { DEFAULT_MEMORY_BYTES, DEFAULT_STORE_OPTIONS as STORE } from '@flexbft/storage'
import { z } from 'zod'
import { DEFAULT_API_LIMITS as API } from '../api/admission/limits.js'
import { addresses, countOrAuto, duration, listOf, oneOf, section, setting } from './setting.js'

export const CONFIG_VERSION = 1

const count = z.int().min(1)
const countOrNone = z.int().min(0)
const bytesOrAuto = countOrAuto(Number.MAX_SAFE_INTEGER)
const host = z
  .string()
  .trim()
  .regex(/^([\w.-]+|[\da-f.]*:[\da-f.]*:[\da-f:.]*)$/i, {
    error: 'expected an IP address or host name without a port, such as "127.0.0.1"',
  })

function originFault(text: string): string | undefined {
  const isOrigin =
    text === '*' || text === 'loopback' || (URL.canParse(text) && new URL(text).origin === text)
  return isOrigin
    ? undefined
    : 'expected "*", "loopback" or an origin with no path, such as "https://wallet.example.org"'
}

const api = section('The HTTP API, the metrics and the explorer.', {
  host: setting(host, '127.0.0.1', 'The address to listen on. "0.0.0.0" opens the API to other machines.'),
  port: setting(countOrNone.max(65_535), 7700, 'The port to listen on; 0 takes a free one.'),
  cors_origins: setting(
    listOf(originFault),
    [],
    'Origins of web pages that may call the API. "loopback" is every page that this machine serves to itself; "*" is all.',
  ),
  requests_per_second: setting(
    countOrNone,
    API.requestsPerSecond,
    'Requests a second from each address other than loopback; 0 is no limit.',
  ),
  loopback_requests_per_second: setting(
    countOrNone,
    API.loopbackRequestsPerSecond,
    'The same for loopback, where a reverse proxy calls from.',
  ),
  connections_max: setting(count, API.connectionsMax, 'Open connections.'),
  waiters_max: setting(count, API.waitersMax, 'Requests that are waiting for a commit.'),
  subscribers_max: setting(count, API.subscribersMax, 'Open event streams.'),
  rules_max: setting(count, API.rulesMax, 'Distinct rules of one kind in use at one time.'),
  batch_txs_max: setting(count, API.batchTxsMax, 'Transactions in one batch request.'),
  batch_bytes_max: setting(count, API.batchBytesMax, 'Bytes in one batch request.'),
  timeout_max: setting(
    duration('1s', '1d'),
    formatDuration(API.timeoutMsMax),
    'The longest wait that a caller may ask for.',
  ),
  metrics_rules: setting(
    z.array(z.string().trim()),
    [],
    'Up to 8 more rules, such as "sync:200ms", whose height and latency /metrics reports.',
  ),
  checkpoint: setting(
    z
      .string()
      .trim()
      .toLowerCase()
      .regex(/^([0-9a-f]{64})?$/, { error: "expected an epoch's id, which is 64 hex digits" }),
    '',
    "The id of the epoch from which rules follow the chain in answers that have no proof, in the metrics and in the node's diagnosis. Empty is the first.",
  ),
})

const p2p = section('Connections to other nodes. Addresses are multiaddrs.', {
  listen: setting(
    addresses('listen'),
    ['/ip4/0.0.0.0/tcp/7701'],
    'Where to listen. With none, the node only dials.',
  ),
  announce: setting(
    addresses('announce'),
    [],
    'What to tell others to dial, in place of the listening addresses.',
  ),
  peers: setting(addresses('peer'), [], 'Nodes to stay connected to. Each address ends in /p2p/PEER_ID.'),
  bootstrap: setting(addresses('peer'), [], 'Nodes to ask for more peers when there are few.'),
  discovery: setting(z.boolean(), true, "Find peers, and be found, through the chain's own DHT."),
  private_peers: setting(
    listOf(peerIdFault),
    [],
    'Peer ids that are always admitted and never advertised: on a sentry, its validator.',
  ),
  configured_peers_only: setting(
    z.boolean(),
    false,
    'Talk to configured peers alone: for a validator behind sentries.',
  ),
  peers_max: setting(
    countOrNone,
    DEFAULT_PEERS_MAX,
    'Peers besides validators, configured peers and private peers.',
  ),
})

const signer = section('The validator key. An observer has none.', {
  guard: setting(
    z.boolean(),
    true,
    "Stop signing when the network shows signatures of this key that the node's own record lacks.",
  ),
  passphrase_file: setting(
    z.string(),
    '',
    'A file that holds the passphrase of an encrypted key; relative to the home.',
  ),
})

const consensus = section("This validator's patience. None of it bears on safety.", {
  timeout: setting(
    duration('10ms', '1h'),
    formatDuration(DEFAULT_TIMING.timeoutMs),
    'How long a view may go without a new certificate before its leader is blamed. Must exceed heartbeat.',
  ),
  timeout_cap: setting(
    duration('10ms', '1d'),
    formatDuration(DEFAULT_TIMING.timeoutCapMs),
    'The most that the timeout grows to while views fail.',
  ),
  heartbeat: setting(
    duration('1ms', '1h'),
    formatDuration(DEFAULT_TIMING.heartbeatMs),
    "How often an idle leader proposes an empty block. Keep it under every validator's timeout.",
  ),
  clock_skew: setting(
    duration('0ms', '1h'),
    formatDuration(DEFAULT_TIMING.clockSkewMs),
    "How far ahead of this clock a block's time may be when it is voted for.",
  ),
  censorship: setting(
    duration('10ms', '1h'),
    formatDuration(DEFAULT_TIMING.censorshipMs),
    'How long the leader may leave out a valid transaction, once told that it is overdue, before it is blamed.',
  ),
})

const mempool = section('Transactions that wait for a block. Past either limit the API answers 429.', {
  txs_max: setting(count, MEMPOOL.txsMax, 'Transactions submitted to this node.'),
  bytes_max: setting(count, MEMPOOL.bytesMax, 'Their bytes.'),
})

const storage = section('What the data folder keeps, and the memory spent on reading it.', {
  archive: setting(z.boolean(), false, 'Keep every block, whatever retain_blocks says.'),
  retain_blocks: setting(
    count,
    Number(STORE.blockRetention),
    "Blocks kept below the head. More are kept while retained state or the genesis's txWindow needs them.",
  ),
  retain_state_blocks: setting(
    count,
    STORE.stateRetentionBlocks,
    'How many blocks back the state stays readable, for rules that lag and for changes of fork.',
  ),
  state_history_bytes_max: setting(
    count,
    STORE.stateHistoryBytesMax,
    'Old state is given up sooner when it takes more of the disk than this.',
  ),
  memory_bytes: setting(
    countOrNone,
    DEFAULT_MEMORY_BYTES,
    "Memory for all of the store's caches, which take it as they fill.",
  ),
  block_cache_bytes: setting(
    bytesOrAuto,
    'auto',
    'Memory for recently used blocks. "auto" is a sixteenth of memory_bytes.',
  ),
  trie_cache_bytes: setting(
    bytesOrAuto,
    'auto',
    'Memory for the Merkle trie of the state. "auto" is five eighths of memory_bytes.',
  ),
})

const snapshot = section(
  'Taking a recent state from peers in place of all the blocks. It needs a Merkle state.',
  {
    use: setting(
      z.enum(['when-needed', 'at-first-start', 'never']),
      'when-needed',
      'when-needed: once every peer has pruned the next block. at-first-start: also with an empty data folder. Or never. An archive takes none.',
    ),
    rule: setting(z.string(), 'quorum:qr', "The rule under which a snapshot's block must be committed."),
    serve: setting(z.boolean(), true, 'Give snapshots to peers.'),
  },
)

const app = section('The application. Its name must be the one in the genesis.', {
  module: setting(
    z.string(),
    '',
    'The path of a TypeScript or JavaScript module, relative to the home. Empty for the built-in app that the genesis names.',
  ),
  budget: setting(
    duration('10ms', '1h'),
    '1s',
    'How long one call of a hook may run before it is interrupted. A whole block gets a few times this, and more on each try.',
  ),
  check_workers: setting(
    countOrAuto(16),
    'auto',
    'Threads that run the app\'s check while it is costly and the node is busy; 0 is none. "auto" is one fewer than the cores, at most 4, and none while the machine has no idle time.',
  ),
})

const log = section('The log, on standard output.', {
  level: setting(
    oneOf('debug', 'info', 'warn', 'error', 'silent'),
    'info',
    'One of debug, info, warn, error and silent.',
  ),
  format: setting(
    oneOf('auto', 'text', 'json'),
    'auto',
    'text, json, or auto: text on a terminal and JSON otherwise.',
  ),
})

export const SECTIONS = { api, p2p, signer, consensus, mempool, storage, snapshot, app, log }

export const configSchema = z.strictObject({
  version: z
    .literal(CONFIG_VERSION, {
      error: `expected ${CONFIG_VERSION}, the only config version that this build reads`,
    })
    .default(CONFIG_VERSION),
  ...SECTIONS,
})

/** With every default filled in, and durations in milliseconds. */
export type Config = z.output<typeof configSchema>

/** Some settings, spelled as in config.toml. */
export type Settings = Omit<z.input<typeof configSchema>, 'version'>
