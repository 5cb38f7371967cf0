import {
  bodyCodec,
  Chain,
  decode,
  Epoch,
  type GenesisParams,
  type Hash,
  type Header,
  idOf,
  type Json,
  NONCE_BYTES,
  nextHeader,
  parseGenesis,
  peaksAfter,
  required,
  toHex,
  txId,
} from '@flexbft/core'
import type { App, Bytes, Validator } from '../app.js'
import { keyPairFromSeed, SEED_BYTES, verifySignature } from '../ed25519.js'
import { stackOf } from '../loader/app-stack.js'
import { hookNameWarnings } from '../loader/hook-names.js'
import type { AppFault, Execution, IdentifiedTx, Omission } from '../runtime/execution.js'
import { Executor } from '../runtime/executor.js'
import { privateCopy } from '../runtime/private-copy.js'
import { toStateKey } from '../runtime/state-key.js'
import type { StagedState } from '../runtime/state-view.js'
import { withClockOffset } from './clock-offset.js'
import { MemoryState } from './memory-state.js'
import { type TestBlock, testBlockOf } from './test-block.js'
import { doubleVoteBy, testValidator } from './test-validators.js'

export interface TestChainOptions {
  readonly genesisState?: Json
  readonly chainId?: string
  readonly params?: Partial<GenesisParams>
  /** The first epoch's. By default there is one. */
  readonly validators?: readonly Validator[]
  /** As `app.setsValidators` in a genesis. */
  readonly setsValidators?: boolean
}

/** A replay did not come out as the first run did. On a network, nodes would not vote for that block. */
export class NondeterminismError extends Error {
  override readonly name = 'NondeterminismError'
}

/** A block of the test chain, with what it leaves to the next. */
interface ChainEntry {
  readonly header: Header
  readonly body: Uint8Array
  readonly state: MemoryState
  readonly pending: readonly IdentifiedTx[]
  readonly peaks: readonly Hash[]
  /** From the first to that of the next block. */
  readonly epochs: readonly Epoch[]
  /** Those after the first. */
  readonly versions: readonly App[]
}

const FRAMES_SHOWN = 4
const BLOCK_INTERVAL_MS = 1000
/** A year, a month, a day, an hour, a minute, a second and a millisecond: every field of a date moves. */
const CLOCK_OFFSET_MS = (365 + 31 + 1) * 86_400_000 + 3_661_001

/** Runs an app in memory with a node's own executor, and replays each block twice under other clocks. */
export class TestChain {
  readonly genesisHash: string
  readonly #app: App
  readonly #options: TestChainOptions
  readonly #chain: Chain
  #entries: ChainEntry[]
  #txCount = 0
  #skippedMs = 0

  constructor(app: App, options: TestChainOptions = {}) {
    this.#app = app
    this.#options = options
    this.#chain = chainOf(app, options)
    for (const warning of hookNameWarnings(app)) console.warn(`flexbft: ${warning}`)
    this.genesisHash = this.#chain.genesisHash

    const { genesisHeader: header, firstEpoch } = this.#chain
    const writes = new Executor(app, this.#chain, verifySignature, { onFault: showFault }).genesisWrites()
    const state = MemoryState.genesis(writes)
    this.#entries = [
      { header, body: new Uint8Array(), state, pending: [], peaks: [], epochs: [firstEpoch], versions: [] },
    ]
    this.replay()
  }

  /** A validator whose key follows from its name, for the option `validators` or for an app to add. */
  static validator(name: string, power = 1): Validator {
    return testValidator(name, power)
  }

  /** The number of the next block's epoch. */
  get epoch(): number {
    return this.#tip.epochs.length - 1
  }

  /** Those of the next block. */
  get validators(): readonly Validator[] {
    return epochAfter(this.#tip).validators.members.map((member) => ({ ...member }))
  }

  get height(): number {
    return this.#entries.length - 1
  }

  /** Adds a block, one second after its parent, of those payloads that the app accepts. */
  block(...payloads: readonly Bytes[]): TestBlock {
    const parent = this.#tip
    const info = {
      height: this.height + 1,
      timeMs: parent.header.timeMs + BLOCK_INTERVAL_MS + this.#skippedMs,
    }
    const given = payloads.map((payload) => this.#wrap(payload, info.timeMs))

    const execution = this.#executionAfter(parent, this.#app, showFault)
    const omissions = new Map<string, Omission>()
    for (const { id, tx } of given) {
      const reason = execution.check(tx.payload)
      if (reason !== undefined) omissions.set(id, { id, kind: 'refused', reason })
    }
    const candidates = [...parent.pending, ...given.filter(({ id }) => !omissions.has(id))]
    const { block, omitted } = execution.build(parent.state, info, candidates)
    for (const omission of omitted) omissions.set(omission.id, omission)

    const { body, txIds, state } = block
    const held = { ...idOf(parent.header), header: parent.header, peaks: parent.peaks, proposal: null }
    const header = nextHeader(epochAfter(parent), held, 1, info.timeMs, block)
    const handover = header.closing ? decode(bodyCodec, body).closing?.handover : undefined
    const entry: ChainEntry = {
      header,
      body,
      state: inMemory(state).keep(info, txIds),
      pending: candidates.filter(({ id }) => omissions.get(id)?.kind === 'deferred'),
      peaks: peaksAfter(held),
      epochs: handover ? [...parent.epochs, Epoch.after(header, handover)] : parent.epochs,
      versions: parent.versions,
    }
    replayTwice(() => replayBlock(this.#executionAfter(parent, this.#app, showFault), parent, entry))
    this.#entries.push(entry)
    this.#skippedMs = 0
    return testBlockOf(entry.header, block, omissions, given, parent.pending)
  }

  /** Adds a block for one payload and gives its result. Throws the app's reason if it was not executed. */
  send(payload: Bytes): Json {
    const { status, result, reason } = required(this.block(payload).receipts[0], "the payload's receipt")
    if (status !== 'executed') throw new Error(`${status}: ${reason}`)
    return result
  }

  query(path: string): Json {
    const parent = this.#entries.at(-2) ?? this.#tip
    return this.#executionAfter(parent, this.#app, showFault).query(this.#tip.state, path)
  }

  /** A payload for `context.verifyEvidence`: proof that a validator made by `TestChain.validator` has voted twice. */
  evidenceAgainst(name: string): Uint8Array {
    return doubleVoteBy(epochAfter(this.#tip), name)
  }

  /** Ends the epoch with an empty block, and adds the first block of the next version, in which its `migrate` runs. */
  upgrade(app: App): TestBlock {
    if (app.name !== this.#app.name)
      throw new TypeError(`the new version is named "${app.name}", not "${this.#app.name}"`)
    for (const warning of hookNameWarnings(app)) console.warn(`flexbft: ${warning}`)
    const { epochs } = this.#tip
    this.block()
    const closing = this.#tip
    const { handover } = epochAfter(closing)
    const next = { ...handover, appVersion: handover.appVersion + 1, previousAppVersion: handover.appVersion }
    this.#entries[this.height] = {
      ...closing,
      epochs: [...epochs, Epoch.after(closing.header, next)],
      versions: [...closing.versions, app],
    }
    return this.block()
  }

  get(key: Bytes): Uint8Array | undefined {
    return this.#tip.state.get(toStateKey(key))?.slice()
  }

  /** Makes the next block so much later. */
  advanceTime(durationMs: number): void {
    if (!Number.isSafeInteger(durationMs) || durationMs < 0) {
      throw new RangeError(`time advances by a whole number of milliseconds, not ${durationMs}`)
    }
    this.#skippedMs += durationMs
  }

  /** A chain that shares the blocks up to `height` with this one, and from there goes its own way. */
  fork(height: number = this.height): TestChain {
    if (this.#entries[height] === undefined) {
      throw new RangeError(`cannot fork at height ${height}; the chain has heights 0 to ${this.height}`)
    }
    const fork = new TestChain(this.#app, this.#options)
    fork.#entries = this.#entries.slice(0, height + 1)
    fork.#txCount = this.#txCount
    return fork
  }

  /** Runs the whole chain twice more from its genesis. Given a new version of the app, it shows whether that fits the past. */
  replay(app: App = this.#app): void {
    const executor = new Executor(app, this.#chain, verifySignature)
    replayTwice(() => {
      let parent = required(this.#entries[0], 'the genesis block')
      const { root } = MemoryState.genesis(executor.genesisWrites())
      if (root !== parent.state.root) {
        throw new NondeterminismError(
          `a replay differs: init gave state ${parent.state.root} and then ${root}`,
        )
      }
      for (const entry of this.#entries.slice(1)) {
        replayBlock(this.#executionAfter(parent, app), parent, entry)
        parent = entry
      }
    })
  }

  /** Each is new, so that a replay runs `migrate` again. */
  #executionAfter(entry: ChainEntry, first: App, onFault?: typeof showFault): Execution {
    const versions = { get: (version: number) => entry.versions[version - 2], remedy: () => 'call upgrade' }
    const executor = new Executor(first, this.#chain, verifySignature, { versions, onFault })
    return executor.inEpoch(epochAfter(entry), (number) => entry.epochs[number])
  }

  get #tip(): ChainEntry {
    return required(this.#entries.at(-1), 'the last block')
  }

  #wrap(payload: Bytes, timeMs: number): IdentifiedTx {
    const nonce = Buffer.alloc(NONCE_BYTES)
    nonce.writeUInt32BE(this.#txCount++)
    const tx = {
      nonce,
      expiresAtMs: timeMs + this.#chain.txWindowMs,
      payload: privateCopy(payload, 'a payload'),
    }
    return { id: txId(tx), tx }
  }
}

/** A receipt gives only the reason, and a mistake in a hook would pass for a refusal. */
function showFault({ message, thrown }: AppFault): void {
  const frames = stackOf(thrown)
    .split('\n')
    .filter((line) => /^\s+at /.test(line))
  console.warn([`flexbft: ${message}`, ...frames.slice(0, FRAMES_SHOWN)].join('\n'))
}

function epochAfter({ epochs }: ChainEntry): Epoch {
  return required(epochs.at(-1), 'the epoch of the next block')
}

function chainOf(app: App, options: TestChainOptions): Chain {
  const { genesisState = null, chainId = 'test', params, validators, setsValidators } = options
  const publicKey = toHex(keyPairFromSeed(new Uint8Array(SEED_BYTES)).publicKey)
  return new Chain(
    parseGenesis({
      version: 1,
      chainId,
      time: '2026-01-01T00:00:00Z',
      validators: validators ?? [{ name: 'test', publicKey }],
      app: { name: app.name, state: genesisState, ...(setsValidators && { setsValidators }) },
      params,
    }),
  )
}

function inMemory(state: StagedState): MemoryState {
  if (state instanceof MemoryState) return state
  throw new TypeError('the state was staged on another store')
}

function replayTwice(replay: () => void): void {
  withClockOffset(CLOCK_OFFSET_MS, replay)
  withClockOffset(-CLOCK_OFFSET_MS, replay)
}

function replayBlock(executor: Execution, parent: ChainEntry, { header, body }: ChainEntry): void {
  const validation = executor.validate(parent.state, header, body, () => false)
  if (!validation.valid) throw new NondeterminismError(`a replay differs: ${validation.reason}`)
}
