import {
  type Body,
  bodyBytesMax,
  bodyCodec,
  type Chain,
  DecodeError,
  decode,
  type Epoch,
  encode,
  formatDuration,
  type Hash,
  type Header,
  type Height,
  type Json,
  merkleRoot,
  receiptLeaves,
  required,
  sha256,
  type Tx,
  txId,
  txSize,
  Verifier,
  type Verify,
} from '@flexbft/core'
import type { App } from '../app.js'
import { BlockChecks } from './block-checks.js'
import { BlockDraft } from './block-draft.js'
import { Budget, type BudgetOptions } from './budget.js'
import { appHandover, appHandoverFault, closingFault, closingField } from './closing.js'
import { type EarlierEpochs, epochContext } from './context.js'
import { DraftRunner } from './draft-runner.js'
import { EFFECT_CHECKSUM_BYTES, encodeChecksums, firstDifferingChecksum } from './effect-checksum.js'
import {
  AppError,
  type AppFault,
  type BlockInfo,
  type BuiltBlock,
  type Disputed,
  type ExecutedBlock,
  type Execution,
  type IdentifiedTx,
  type Omission,
  type Validation,
} from './execution.js'
import { Hooks } from './hooks.js'
import { untilInstalled } from './missing-version.js'
import { Overlay, type ParentState } from './overlay.js'
import type { ParallelChecks } from './parallel-checks.js'
import { Refusal } from './refusal.js'
import type { StateView, Writes } from './state-view.js'
import { OVERRAN } from './time-limit.js'
import { TxSelection } from './tx-selection.js'
import { isZeroCopy } from './zero-copy.js'

/** In units of the budget. A leader gives one to beginning transactions, one to the last of them, and two to closing. */
const VALIDATE_UNITS = 4
const INIT_UNITS = 60
const MIGRATION_KEPT_BLOCKS = 4

/** The versions of the app after the genesis's. */
export interface AppVersions {
  get(version: number): App | undefined
  /** What to do about one that is missing. */
  remedy(version: number): string
}

/** What an executor for a later epoch has from that of the first. */
interface LaterEpoch {
  readonly first: Executor
  readonly epoch: Epoch
  readonly earlier: EarlierEpochs
}

export interface ExecutorOptions {
  readonly versions?: AppVersions | undefined
  /** Without it, hooks run for as long as they like. */
  readonly budget?: BudgetOptions
  readonly onFault?: (fault: AppFault) => void
  /** Without them, every check runs on this thread. */
  readonly workers?: ParallelChecks | undefined
}

/** Runs one app in one epoch. All that it keeps between calls is how much time the app has wasted. */
export class Executor implements Execution {
  private readonly hooks: Hooks
  private readonly epoch: Epoch
  private readonly verifier: Verifier
  /** Every candidate for an epoch's first block has the same parent, so `migrate` runs once. */
  private migration: Writes | undefined
  private readonly budget: Budget | undefined
  private readonly runner: DraftRunner
  private readonly workers: ParallelChecks | undefined
  private readonly checkedAhead = new WeakMap<Uint8Array, { readonly reason: string | undefined }>()

  constructor(
    private readonly app: App,
    private readonly chain: Chain,
    verify: Verify,
    private readonly options: ExecutorOptions = {},
    private readonly later?: LaterEpoch,
  ) {
    const { genesis, genesisHash, firstEpoch } = chain
    const { budget, onFault = () => {}, workers } = options
    const first = later?.first
    this.epoch = later?.epoch ?? firstEpoch
    this.verifier = new Verifier(chain, verify, this.epoch)
    const facts = { chainId: genesis.chainId, genesisHash, verify }
    const context = epochContext(facts, this.verifier, later?.earlier ?? (() => undefined))
    this.hooks = new Hooks(app, context, onFault, (outcome) => void appHandover(this.verifier, outcome))
    // The built-in apps' work is bounded by the size of their input. A new epoch brings no new credit.
    this.budget =
      budget === undefined || isZeroCopy(app) ? undefined : (first?.budget ?? new Budget(budget, onFault))
    this.runner = new DraftRunner(this.hooks, this.budget)
    // The workers run the genesis's version.
    this.workers = first === undefined || first.app === app ? workers : undefined
  }

  inEpoch(epoch: Epoch, earlier: EarlierEpochs): Execution {
    const first = this.later?.first ?? this
    const { chain, verifier, options } = this
    if (epoch.id === this.epoch.id) return this
    if (epoch.number === 0) return first

    const { appVersion } = epoch.handover
    const find = (): Executor | undefined => {
      const app =
        appVersion === first.epoch.handover.appVersion ? first.app : options.versions?.get(appVersion)
      return app && new Executor(app, chain, verifier.verify, options, { first, epoch, earlier })
    }
    const remedy = options.versions === undefined ? '' : `; ${options.versions.remedy(appVersion)}`
    const missing = `epoch ${epoch.number} runs version ${appVersion} of the app, which this node lacks${remedy}`
    return find() ?? untilInstalled(find, missing, (...args) => first.inEpoch(...args))
  }

  genesisWrites(): Writes {
    const overlay = new Overlay({ get: () => undefined, scan: () => [] })
    const limitMs = INIT_UNITS * (this.budget?.unitMs(0) ?? 0)
    const refusal = this.limited(limitMs, () => this.hooks.init(overlay, this.chain.genesis.app.state))
    if (refusal === OVERRAN)
      throw new AppError(
        `the app's init was interrupted after ${formatDuration(limitMs)}; mend it, or raise app.budget`,
      )
    if (refusal !== undefined)
      throw new AppError(`the app's init failed: ${refusal.reason}`, { cause: refusal.thrown })
    return overlay.writes
  }

  check(payload: Uint8Array): string | undefined {
    const hasPassed = this.workers?.hasPassed(payload)
    this.workers?.forget(payload)
    if (hasPassed) return this.sizeFault(payload)
    if (this.budget === undefined || !this.hooks.has('check'))
      return this.sizeFault(payload) ?? this.checkHere(payload)?.reason

    if (!this.checkedAhead.has(payload)) this.checkAhead([payload])
    const reason =
      this.sizeFault(payload) ?? required(this.checkedAhead.get(payload), "a check's answer").reason
    this.checkedAhead.delete(payload)
    return reason
  }

  checkAhead(payloads: readonly Uint8Array[]): void {
    if (this.budget === undefined || !this.hooks.has('check')) return
    const fitting = payloads.filter(
      (payload) => this.sizeFault(payload) === undefined && !this.workers?.hasPassed(payload),
    )
    const call = (payload: Uint8Array): Refusal | undefined => this.checkHere(payload)
    // The rest are checked one by one when they are asked for, so that their sender can be stopped first.
    const calls = {
      hook: 'check',
      inputOf: (payload: Uint8Array) => payload,
      call,
      stopsAtOverrun: true,
    } as const
    const refusals = this.budget.each(fitting, calls)
    for (const [index, payload] of fitting.slice(0, refusals.length).entries())
      this.checkedAhead.set(payload, { reason: refusals[index]?.reason })
  }

  checkOnWorkers(payloads: readonly Uint8Array[]): Promise<void> | undefined {
    return this.workers?.offer(payloads.filter((payload) => this.sizeFault(payload) === undefined))
  }

  build(parent: StateView, block: BlockInfo, candidates: readonly IdentifiedTx[]): BuiltBlock {
    const { draft, included, omitted } = this.select(parent, block, candidates)
    const handover = block.change?.handover ?? appHandover(this.verifier, draft.outcomes.at(-1) ?? '')
    const closing = handover && { handover, approval: block.change?.approval ?? null }
    const body = encode(bodyCodec, {
      txs: included.map(({ tx }) => tx),
      effectChecksums: encodeChecksums(draft.checksums),
      ...(closing && { closing }),
    })
    const txIds = included.map(({ id }) => id)
    const executed = completeBlock(parent, draft, txIds, body, sha256(body))
    return { block: closing ? { ...executed, closing: closingField(closing) } : executed, omitted }
  }

  trial(parent: StateView, block: BlockInfo, candidates: readonly IdentifiedTx[]): readonly Omission[] {
    return this.select(parent, block, candidates).omitted
  }

  validate(
    parent: StateView,
    header: Header,
    body: Uint8Array,
    wasChecked: (id: Hash) => boolean,
    isCertified = false,
  ): Validation {
    const invalid = (...faults: (string | undefined)[]): Extract<Validation, { valid: false }> => ({
      valid: false,
      reason: `at height ${header.height}, ${faults.filter((fault) => fault !== undefined).join('; ')}`,
    })

    const decoded = this.decodeBody(header, body)
    if (typeof decoded === 'string') return invalid(decoded)
    const { txs, effectChecksums: leaderChecksums } = decoded
    const wrongClosing = closingFault(this.verifier, header, decoded.closing)
    if (wrongClosing !== undefined) return invalid(wrongClosing)
    const txIds = txs.map(txId)
    const idAt = (index: number): Hash => required(txIds[index], "a transaction's id")
    const named = (index: number): string => `transaction ${index} (${idAt(index)})`

    // The cheap rules come first, for the whole block, so that breaking one costs no signature checks.
    const seen = new Set<Hash>()
    for (const [index, tx] of txs.entries()) {
      const id = idAt(index)
      if (seen.add(id).size <= index) return invalid(`${named(index)} is in the block twice`)
      const omission = this.protocolOmission(parent, header, id, tx)
      if (omission !== undefined) return invalid(`${named(index)} cannot be included: ${omission.reason}`)
    }

    const migrated = this.migrated(parent, header.height, isCertified)
    // Any block would fail so, and a mended version may yet be installed.
    if (migrated instanceof AppError) return { valid: false, reason: migrated.message, overran: true }
    const draft = new BlockDraft(this.hooks, this.prepared(parent), header, migrated)
    const limitMs = VALIDATE_UNITS * (this.budget?.unitMs(header.height, isCertified) ?? 0)
    const needsCheck = txIds.map((id) => !wasChecked(id))
    const unchecked = txs.filter((_, index) => needsCheck[index]).map(({ payload }) => payload)
    const job = this.workers?.share(unchecked)
    const checks = new BlockChecks(unchecked, (payload) => this.checkHere(payload), job)
    const refusal = this.limited(limitMs, () => {
      for (const [index, { payload }] of txs.entries()) {
        const refused = (needsCheck[index] ? checks.next() : undefined) ?? draft.append(payload)
        if (refused !== undefined) return refused
      }
      return draft.close()
    })
    job?.cancel()
    if (refusal === OVERRAN) {
      const reason = this.budget?.onSlowBlock(this.hooks.latest, header.height, limitMs)
      return { valid: false, reason: required(reason, 'the budget'), overran: true }
    }

    const executedCount = draft.checksums.length
    const differing = firstDifferingChecksum(draft.checksums, leaderChecksums)
    const difference =
      differing < 0 ? undefined : `${named(differing)} is the first whose effects differ from the leader's`
    const first = differing < 0 ? executedCount : differing
    const disputed: Disputed | undefined =
      first < txs.length ? { id: idAt(first), checksum: draft.checksums[first] } : undefined
    if (refusal !== undefined) {
      const subject =
        executedCount < txs.length ? `${named(executedCount)} is refused:` : 'the block is refused by'
      return { ...invalid(difference, `${subject} ${refusal.reason}`), disputed }
    }

    const block = completeBlock(parent, draft, txIds, body, header.bodyHash)
    const differingRoots = rootFaults(header, block)
    if (difference === undefined && differingRoots.length === 0) {
      const fault = appHandoverFault(decoded.closing, appHandover(this.verifier, draft.outcomes.at(-1) ?? ''))
      return fault === undefined ? { valid: true, block } : invalid(fault)
    }
    return { ...invalid(difference ?? NO_TX_DIFFERS, ...differingRoots), disputed }
  }

  query(state: StateView, path: string): Json {
    const parent = this.prepared(state)
    const call = (): Json | Refusal => this.hooks.query(new Overlay(parent), path)
    const inputOf = (): Uint8Array => Buffer.from(`query ${path}`)
    const [answer = null] = this.budget?.each([path], { hook: 'query', inputOf, call }) ?? [call()]
    if (answer instanceof Refusal) throw new AppError(answer.reason)
    return answer
  }

  private checkHere(payload: Uint8Array): Refusal | undefined {
    if (this.workers === undefined) return this.hooks.check(payload)
    const startMs = performance.now()
    const refusal = this.hooks.check(payload)
    if (refusal === undefined) this.workers.onChecked(payload, performance.now() - startMs)
    return refusal
  }

  private select(parent: StateView, block: BlockInfo, candidates: readonly IdentifiedTx[]): TxSelection {
    const { blockTxsMax, blockBytesMax } = this.epoch.params
    const migrated = this.migrated(parent, block.height, false)
    if (migrated instanceof AppError) throw migrated
    const selection = new TxSelection(
      () => new BlockDraft(this.hooks, this.prepared(parent), block, migrated),
      this.runner,
      this.budget,
    )
    const eligible: IdentifiedTx[] = []
    let bodyBytes = 0

    for (const candidate of candidates) {
      const { id, tx } = candidate
      const omission = this.protocolOmission(parent, block, id, tx)
      if (omission !== undefined) {
        selection.omitted.push(omission)
      } else if (eligible.length >= blockTxsMax || bodyBytes + txSize(tx) > blockBytesMax) {
        selection.omitted.push({ id, kind: 'deferred', reason: 'the block is full' })
      } else {
        eligible.push(candidate)
        bodyBytes += txSize(tx)
      }
    }

    selection.choose(this.ordered(selection.draft, eligible))
    return selection
  }

  /** What `migrate` writes before a block's transactions, if this is the first block of a version. */
  private migrated(parent: StateView, height: Height, isCertified: boolean): Writes | AppError | undefined {
    const { handover, genesisBlock } = this.epoch
    if (height !== genesisBlock.height + 1 || handover.appVersion === handover.previousAppVersion) {
      if (height > genesisBlock.height + MIGRATION_KEPT_BLOCKS) this.migration = undefined
      return undefined
    }
    if (this.migration !== undefined) return this.migration

    const overlay = new Overlay(this.prepared(parent))
    const limitMs = INIT_UNITS * (this.budget?.unitMs(height, isCertified) ?? 0)
    const refusal = this.limited(limitMs, () => this.hooks.migrate(overlay))
    if (refusal === OVERRAN) return new AppError(this.budget?.onSlowBlock('migrate', height, limitMs))
    if (refusal !== undefined)
      return new AppError(`the app's migrate failed: ${refusal.reason}`, { cause: refusal.thrown })
    this.migration = overlay.writes
    return this.migration
  }

  /** The order is only advice, so it is done without when it takes too long, or time is short. */
  private ordered({ overlay, block }: BlockDraft, txs: readonly IdentifiedTx[]): readonly IdentifiedTx[] {
    const { hooks, budget } = this
    if (!hooks.has('orderBlock') || txs.length < 2 || budget?.hasCredit === false) return txs
    const limitMs = (budget?.unitMs(0) ?? 0) / 2
    const ordered = this.limited(limitMs, () => hooks.orderBlock(overlay, txs, ({ tx }) => tx.payload, block))
    if (ordered !== OVERRAN) return ordered

    overlay.recover()
    budget?.onSlowOrder(limitMs)
    return txs
  }

  private limited<T>(limitMs: number, task: () => T): T | typeof OVERRAN {
    return this.budget === undefined ? task() : this.budget.run(limitMs, task)
  }

  private prepared(state: StateView): ParentState {
    if (this.budget !== undefined) state.prepareReads?.()
    return state
  }

  /** Why the transaction cannot be in this block, by the rules that hold whatever the app. */
  private protocolOmission(parent: StateView, { timeMs }: BlockInfo, id: Hash, tx: Tx): Omission | undefined {
    const { txWindowMs } = this.chain
    const sizeFault = this.sizeFault(tx.payload)
    if (sizeFault !== undefined) return { id, kind: 'refused', reason: sizeFault }

    const earlier = parent.findTx(id)
    if (earlier !== undefined && earlier.timeMs + txWindowMs >= timeMs) {
      return { id, kind: 'duplicate', reason: `it was already executed at height ${earlier.height}` }
    }
    if (tx.expiresAtMs < timeMs) {
      return {
        id,
        kind: 'expired',
        reason: `it expired ${timeMs - tx.expiresAtMs} ms before the block's time`,
      }
    }
    if (tx.expiresAtMs > timeMs + txWindowMs) {
      return { id, kind: 'deferred', reason: "its expiry is more than txWindow after the block's time" }
    }
    return undefined
  }

  private sizeFault({ length }: Uint8Array): string | undefined {
    const { txBytesMax } = this.epoch.params
    return length > txBytesMax ? `a payload of ${length} bytes is over the limit of ${txBytesMax}` : undefined
  }

  /** The body, or what is wrong with it. */
  private decodeBody(header: Header, bytes: Uint8Array): Body | string {
    const { blockTxsMax } = this.epoch.params
    const blockBytesMax = bodyBytesMax(this.epoch.params, header)
    if (bytes.length > blockBytesMax) {
      return `the body has ${bytes.length} bytes, over the limit of ${blockBytesMax}`
    }

    let body: Body
    try {
      body = decode(bodyCodec, bytes)
    } catch (error) {
      if (error instanceof DecodeError) return `the body is malformed: ${error.message}`
      throw error
    }

    const count = body.txs.length
    if (count > blockTxsMax) return `the body has ${count} transactions, over the limit of ${blockTxsMax}`
    if (count !== header.txCount)
      return `the body has ${count} transactions and the header says ${header.txCount}`
    if (body.effectChecksums.length !== count * EFFECT_CHECKSUM_BYTES)
      return 'the body does not have one effect checksum for each transaction'
    return body
  }
}

const NO_TX_DIFFERS =
  "no transaction's effects differ from the leader's, which leaves endBlock, init or the header"

function completeBlock(
  parent: StateView,
  draft: BlockDraft,
  txIds: Hash[],
  body: Uint8Array,
  bodyHash: Hash,
): ExecutedBlock {
  const { outcomes, overlay } = draft
  const state = parent.stage(overlay.writes)
  const receiptsRoot = merkleRoot(receiptLeaves(txIds, outcomes))
  return {
    txCount: txIds.length,
    bodyHash,
    receiptsRoot,
    stateRoot: state.root,
    body,
    txIds,
    outcomes,
    state,
  }
}

function rootFaults(header: Header, block: ExecutedBlock): string[] {
  return (['stateRoot', 'receiptsRoot'] as const)
    .filter((root) => header[root] !== block[root])
    .map((root) => `${root} is ${header[root]} in the header and ${block[root]} here`)
}
