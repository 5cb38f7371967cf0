import {
  type AppEvent,
  Chain,
  type GenesisParams,
  type Header,
  type Json,
  NONCE_BYTES,
  parseGenesis,
  parseOutcome,
  required,
  toHex,
  txId,
} from '@flexbft/core'
import type { App, Block, Bytes } from '../app.js'
import { keyPairFromSeed, SEED_BYTES, verifySignature } from '../ed25519.js'
import { stackOf } from '../loader/app-stack.js'
import { hookNameWarnings } from '../loader/hook-names.js'
import type { AppFault, ExecutedBlock, IdentifiedTx, Omission } from '../runtime/execution.js'
import { Executor } from '../runtime/executor.js'
import { privateCopy } from '../runtime/private-copy.js'
import { toStateKey } from '../runtime/state-key.js'
import type { StagedState } from '../runtime/state-view.js'
import { withClockOffset } from './clock-offset.js'
import { MemoryState } from './memory-state.js'

export interface TestChainOptions {
  readonly genesisState?: Json
  readonly chainId?: string
  readonly params?: Partial<GenesisParams>
}

export interface TestReceipt {
  readonly payload: Uint8Array
  /** A `pending` transaction said "not yet", and is offered to the following blocks until it expires. */
  readonly status: 'executed' | 'refused' | 'pending' | 'expired'
  /** Null unless it was executed. */
  readonly result: Json
  readonly events: readonly AppEvent[]
  /** Why it was not executed. */
  readonly reason?: string
}

export interface TestBlock extends Block {
  /** One for each payload given, in that order. */
  readonly receipts: readonly TestReceipt[]
  /** One for each transaction that earlier blocks left pending. */
  readonly retried: readonly TestReceipt[]
  /** What the block holds, in the order of execution. */
  readonly executed: readonly TestReceipt[]
  /** What `endBlock` returned and emitted. */
  readonly end: { readonly result: Json; readonly events: readonly AppEvent[] }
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
  readonly #executor: Executor
  #entries: ChainEntry[]
  #txCount = 0
  #skippedMs = 0

  constructor(app: App, options: TestChainOptions = {}) {
    this.#app = app
    this.#options = options
    this.#chain = chainOf(app, options)
    this.#executor = new Executor(app, this.#chain, verifySignature, { onFault: showFault })
    for (const warning of hookNameWarnings(app)) console.warn(`flexbft: ${warning}`)
    this.genesisHash = this.#chain.genesisHash

    const state = MemoryState.genesis(this.#executor.genesisWrites())
    this.#entries = [{ header: this.#chain.genesisHeader, body: new Uint8Array(), state, pending: [] }]
    this.replay()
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

    const omissions = new Map<string, Omission>()
    for (const { id, tx } of given) {
      const reason = this.#executor.check(tx.payload)
      if (reason !== undefined) omissions.set(id, { id, kind: 'refused', reason })
    }
    const candidates = [...parent.pending, ...given.filter(({ id }) => !omissions.has(id))]
    const { block, omitted } = this.#executor.build(parent.state, info, candidates)
    for (const omission of omitted) omissions.set(omission.id, omission)

    const { body, txIds, outcomes, state, ...commitments } = block
    const entry: ChainEntry = {
      header: { ...parent.header, ...info, ...commitments },
      body,
      state: inMemory(state).keep(info, txIds),
      pending: candidates.filter(({ id }) => omissions.get(id)?.kind === 'deferred'),
    }
    replayTwice(() => replayBlock(this.#executor, parent, entry))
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
    return this.#executor.query(this.#tip.state, path)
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
        replayBlock(executor, parent, entry)
        parent = entry
      }
    })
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

function chainOf(app: App, { genesisState = null, chainId = 'test', params }: TestChainOptions): Chain {
  const publicKey = toHex(keyPairFromSeed(new Uint8Array(SEED_BYTES)).publicKey)
  return new Chain(
    parseGenesis({
      version: 1,
      chainId,
      time: '2026-01-01T00:00:00Z',
      validators: [{ name: 'test', publicKey }],
      app: { name: app.name, state: genesisState },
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

function replayBlock(executor: Executor, parent: ChainEntry, { header, body }: ChainEntry): void {
  const validation = executor.validate(parent.state, header, body, () => false)
  if (!validation.valid) throw new NondeterminismError(`a replay differs: ${validation.reason}`)
}

function testBlockOf(
  { height, timeMs }: Header,
  { txIds, outcomes }: ExecutedBlock,
  omissions: ReadonlyMap<string, Omission>,
  given: readonly IdentifiedTx[],
  retried: readonly IdentifiedTx[],
): TestBlock {
  const STATUS = {
    refused: 'refused',
    duplicate: 'refused',
    deferred: 'pending',
    expired: 'expired',
  } as const
  const outcomeById = new Map(txIds.map((id, index) => [id, outcomes[index]]))
  const receipts = new Map<string, TestReceipt>()

  for (const { id, tx } of [...retried, ...given]) {
    const omission = omissions.get(id)
    receipts.set(id, {
      payload: tx.payload.slice(),
      ...parseOutcome(outcomeById.get(id) ?? ''),
      ...(omission ? { status: STATUS[omission.kind], reason: omission.reason } : { status: 'executed' }),
    })
  }

  const receiptOf = (id: string): TestReceipt => required(receipts.get(id), "a transaction's receipt")
  return {
    height,
    time: timeMs,
    receipts: given.map(({ id }) => receiptOf(id)),
    retried: retried.map(({ id }) => receiptOf(id)),
    executed: txIds.map(receiptOf),
    end: parseOutcome(outcomes.at(-1) ?? ''),
  }
}
