import { setMaxListeners } from 'node:events'
import {
  type BlockRef,
  idOf,
  type PeerId,
  proposalFault,
  required,
  type SnapshotBlock,
  signaturesFault,
} from '@flexbft/core'
import type { EpochStore, SnapshotProgress, Snapshots, StatePart } from '@flexbft/storage'
import { sleep } from '../../sleep.js'
import type { SnapshotPorts } from './asker.js'
import { Asker, type Reception, requestOf } from './asker.js'

const CHUNKS_AT_ONCE = 4
/** Pages of 2 MiB: twice what the outcomes of a valid block can take. */
const OUTCOME_PAGES_MAX = 16
const IDLE_POLL_MS = 20
const REPORT_INTERVAL_MS = 3000
/** Meanwhile the chain goes on, and peers may prune the blocks that follow the snapshot. */
const LINK_TRY_MS = 300

function receptionOf(fault: string | undefined): Reception {
  return fault === undefined ? 'taken' : { fault }
}

/** Fetches whatever the snapshot that a store has begun still lacks. */
export class Download {
  private readonly cancel = new AbortController()
  private readonly signal: AbortSignal
  private readonly asker: Asker
  private readonly block: BlockRef
  private readonly claimed = new Set<string>()
  private isGone = false
  private reportedAtMs: number

  constructor(
    private readonly ports: SnapshotPorts,
    private readonly snapshots: Snapshots,
    private readonly epochs: EpochStore,
    private readonly stopping: AbortSignal,
    patienceMs: number,
  ) {
    const { height, hash } = idOf(this.progress.header)
    this.block = { height, hash }
    this.signal = AbortSignal.any([stopping, this.cancel.signal])
    setMaxListeners(0, this.signal)
    this.asker = new Asker(ports, this.signal, patienceMs)
    this.reportedAtMs = ports.runtime.monotonicMs()
  }

  /** False when the peers no longer have this snapshot. Nothing is under way once it ends. */
  async run(): Promise<boolean> {
    const failures: unknown[] = []
    const jobs = [this.fetchBlocks(), ...Array.from({ length: CHUNKS_AT_ONCE }, () => this.fetchState())]
    const onFailure = (error: unknown): void => {
      if (!this.cancel.signal.aborted) failures.push(error)
      this.cancel.abort()
    }
    await Promise.all(jobs.map((job) => job.catch(onFailure)))
    if (failures.length > 0) throw failures[0]
    this.stopping.throwIfAborted()
    if (this.isGone) return false

    await this.linkSignedBlocks()
    return true
  }

  private get progress(): SnapshotProgress {
    return required(this.snapshots.progress, 'the snapshot under way')
  }

  private async fetchState(): Promise<void> {
    while (this.progress.missingParts.length > 0 && !this.signal.aborted) {
      const part = this.progress.missingParts.find(({ path }) => !this.claimed.has(path))
      if (part === undefined) await sleep(this.ports.runtime, IDLE_POLL_MS, this.signal)
      else await this.fetchPart(part)
    }
  }

  private async fetchPart(part: StatePart): Promise<void> {
    this.claimed.add(part.path)
    const request = { type: 'snapshot-state', block: this.block, path: part.path } as const
    this.onAnswered(
      await this.asker.ask(request, async ({ chunk }) =>
        chunk === null ? 'absent' : receptionOf(await this.snapshots.addChunk(part, chunk)),
      ),
    )
    this.claimed.delete(part.path)
  }

  private async fetchBlocks(): Promise<void> {
    for (
      let tip = this.progress.nextBlock;
      tip !== null && !this.signal.aborted;
      tip = this.progress.nextBlock
    ) {
      const request = { type: 'snapshot-blocks', tip } as const
      this.onAnswered(await this.asker.ask(request, ({ blocks }, peer) => this.receiveBlocks(blocks, peer)))
    }
  }

  private async receiveBlocks(blocks: readonly SnapshotBlock[], peer: PeerId): Promise<Reception> {
    const [first, ...rest] = blocks
    if (first === undefined) return 'absent'
    const fault = this.signaturesFault(blocks)
    if (fault !== undefined) return { fault }

    // Outcomes can be checked only all together, so one peer must give them all.
    const { header } = first.proposal
    let { outcomes } = first
    for (let pages = 0; outcomes.length <= header.txCount && pages < OUTCOME_PAGES_MAX; pages++) {
      const request = { type: 'snapshot-outcomes', block: idOf(header), fromIndex: outcomes.length } as const
      const page = (await requestOf(this.ports.transport, peer, request, this.signal))?.outcomes ?? []
      if (page.length === 0) return 'absent'
      outcomes = outcomes.concat(page)
    }
    return receptionOf(await this.snapshots.addBlocks([{ ...first, outcomes }, ...rest]))
  }

  /** No hash covers these, and this node will hand them on. */
  private signaturesFault(blocks: readonly SnapshotBlock[]): string | undefined {
    for (const { proposal, votes } of blocks) {
      const block = idOf(proposal.header)
      const epoch = this.epochs.at(proposal.header.epoch)
      if (epoch === undefined) return `block ${block.height} is of a later epoch than the snapshot`
      const verifier = this.ports.verifier.inEpoch(epoch)
      const fault = !verifier.validators.isQuorum(votes)
        ? 'it has too few votes'
        : (proposalFault(verifier, proposal) ??
          signaturesFault(verifier, votes, () => ({ type: 'vote', block })))
      if (fault !== undefined) return `block ${block.height}: ${fault}`
    }
    return undefined
  }

  /** One quick try, so that a validator can vote as soon as its engine starts. The `AncestryFetcher` does the rest. */
  private async linkSignedBlocks(): Promise<void> {
    const asker = new Asker(this.ports, this.signal, 0)
    const cancelTimer = this.ports.runtime.after(LINK_TRY_MS, () => this.cancel.abort())
    try {
      for (const block of this.snapshots.unprovenAncestors()) {
        await asker.ask({ type: 'snapshot-ancestry', block, tip: this.block }, async ({ path }) => {
          if (path === null) return 'absent'
          return (await this.snapshots.addAncestryPath(block, path))
            ? 'taken'
            : { fault: 'an ancestry path is wrong' }
        })
      }
    } catch (error) {
      if (error !== this.cancel.signal.reason) throw error
    } finally {
      cancelTimer()
    }
  }

  private onAnswered(isTaken: boolean): void {
    if (!isTaken) {
      this.isGone = true
      this.cancel.abort()
    }
    if (this.ports.runtime.monotonicMs() - this.reportedAtMs < REPORT_INTERVAL_MS) return
    this.reportedAtMs = this.ports.runtime.monotonicMs()

    // Keys are spread evenly by their hashes, so a part's share of the state follows from its depth.
    const { missingParts, entryCount, nextBlock } = this.progress
    const missingShare = missingParts.reduce((sum, { path }) => sum + 16 ** -path.length, 0)
    const statePercent = Math.floor(100 * (1 - missingShare))
    this.ports.log.info(
      { height: this.block.height, statePercent, entries: entryCount, nextBlock: nextBlock?.height },
      'syncing a snapshot',
    )
  }
}
