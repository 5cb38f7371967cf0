/**
 * A snapshot on its way in lives in the state database, so the chain is untouched until all of it is there.
 *
 *     m/snapshot   its progress, written with each piece
 *     z<height>    the blocks of its window
 */
import {
  ancestryPath,
  type BlockRef,
  type BlockWithPeaks,
  countOnes,
  encode,
  type Hash,
  type Header,
  type Height,
  idOf,
  parentOf,
  provesAncestry,
  type SnapshotBlock,
  type StateChunk,
  snapshotBlockCodec,
  ZERO_HASH,
} from '@flexbft/core'
import { contentsFault, txIdsOf } from '../blocks/contents.js'
import { heightKey, prunedBlockKey } from '../blocks/schema.js'
import { corruption } from '../disk/corruption.js'
import { numberKey } from '../disk/disk.js'
import { jsonCodec } from '../disk/json-codec.js'
import type { StoreInternals } from '../internals.js'
import type { ImportCursor, StateImport } from '../state/engine.js'
import { verifyChunk } from '../state/trie/chunks.js'
import type { SnapshotProgress, Snapshots, StatePart } from '../store.js'

/** Stored as JSON, so the names of its fields are part of the data format. */
interface Progress extends SnapshotProgress {
  /** The state engine's note of the entries so far. */
  readonly top: ImportCursor
  readonly lowestHeight: Height
  /** The next block of the window to move into the chain. */
  readonly adoptHeight: Height | undefined
  /** The signed blocks that a path has shown to be ancestors. */
  readonly linked: readonly BlockWithPeaks[]
}

export const PROGRESS_KEY = 'm/snapshot'
export const progressCodec = jsonCodec<Progress>()
const downloadedBlockKey = (height: Height): string => `z${numberKey(height)}`

const BATCH_BYTES = 4 * 1024 * 1024
const BLOCK_OVERHEAD_BYTES = 2048
const BATCH_HEIGHTS = 1024

export class DiskSnapshots implements Snapshots {
  constructor(
    private readonly store: StoreInternals,
    private readonly signedBlocks: () => BlockRef[],
  ) {}

  chunk(block: BlockRef, path: string): StateChunk | undefined {
    return this.store.state.chunk(block, path)
  }

  ancestry(block: BlockWithPeaks, tip: BlockRef): Hash[] | undefined {
    const { blocks } = this.store
    const header = blocks.get(tip)?.header
    if (header === undefined || block.height >= tip.height) return undefined
    const hasPeaks = block.peaks.length === countOnes(block.height)
    const peaks = hasPeaks ? block.peaks : this.peaksAt(block.height, tip.height)
    if (peaks === undefined) return undefined

    const first = { ...block, peaks }
    const at = (height: Height): BlockWithPeaks =>
      height === block.height ? first : (blocks.canonicalOrPruned(height) ?? first)
    const path = ancestryPath(block.height, tip.height, at)
    return provesAncestry(block, header, path) ? path : undefined
  }

  pin(block: BlockRef, tip: Header, path: readonly Hash[]): boolean {
    const { blocks } = this.store
    if (!provesAncestry(block, tip, path)) return false

    // The head may have left the tip's fork since the path was asked for.
    if (blocks.hashAt(blocks.head, tip.height) === idOf(tip).hash) {
      const signedHeights = this.signedBlocks().map(({ height }) => height)
      blocks.pin(block, signedHeights)
    }
    return true
  }

  isRootChunk(header: Header, chunk: StateChunk): boolean {
    return verifyChunk({ path: '', hash: header.stateRoot }, chunk) !== undefined
  }

  get progress(): Progress | undefined {
    return this.store.stateDisk.load(PROGRESS_KEY, progressCodec)
  }

  begin(header: Header): Promise<void> {
    const { state } = this.store
    const { height, hash } = idOf(header)
    return state.enqueue(async () => {
      await state.wipe()
      await this.save({
        header,
        missingParts: header.stateRoot === ZERO_HASH ? [] : [{ path: '', hash: header.stateRoot }],
        nextBlock: { height, hash },
        entryCount: 0,
        top: undefined,
        lowestHeight: height,
        adoptHeight: undefined,
        linked: [],
      })
    })
  }

  abandon(): Promise<void> {
    const { state } = this.store
    return state.enqueue(() => state.wipe())
  }

  async addChunk(part: StatePart, chunk: StateChunk): Promise<string | undefined> {
    const progress = this.requireProgress()
    const others = progress.missingParts.filter(({ path, hash }) => path !== part.path || hash !== part.hash)
    if (others.length === progress.missingParts.length)
      throw new RangeError(`part "${part.path}" is not missing`)
    const contents = verifyChunk(part, chunk)
    if (contents === undefined) return 'it does not lead to the state root'

    const top = this.store.state.importer().addEntries(progress.top, contents.values)
    await this.save({
      ...progress,
      missingParts: [...contents.parts, ...others],
      entryCount: progress.entryCount + contents.values.size,
      top,
    })
    return undefined
  }

  async addBlocks(blocks: readonly SnapshotBlock[]): Promise<string | undefined> {
    const progress = this.requireProgress()
    const sinceMs = progress.header.timeMs - this.store.chain.txWindowMs
    const taken: SnapshotBlock[] = []
    let { nextBlock, lowestHeight } = progress

    for (const block of blocks) {
      if (nextBlock === null) break
      const fault = contentsFault(nextBlock, block)
      if (fault !== undefined) return `block ${nextBlock.height}: ${fault}`

      const { header } = block.proposal
      taken.push(block)
      lowestHeight = header.height
      nextBlock = header.height === 1 || header.timeMs < sinceMs ? null : parentOf(header)
    }
    for (const block of taken) {
      this.store.stateDisk.put(
        downloadedBlockKey(block.proposal.header.height),
        encode(snapshotBlockCodec, block),
      )
    }
    await this.save({ ...progress, nextBlock, lowestHeight })
    return undefined
  }

  unprovenAncestors(): BlockWithPeaks[] {
    const { lowestHeight, linked } = this.requireProgress()
    const signed = new Map(this.signedBlocks().map((block) => [block.hash, block]))
    return [...signed.values()]
      .filter(({ height, hash }) => height < lowestHeight && !linked.some((block) => block.hash === hash))
      .map(({ height, hash }) => this.store.blocks.withPeaks({ height, hash }) ?? { height, hash, peaks: [] })
  }

  async addAncestryPath(block: BlockWithPeaks, path: readonly Hash[]): Promise<boolean> {
    const progress = this.requireProgress()
    if (!provesAncestry(block, progress.header, path)) return false
    await this.save({ ...progress, linked: [...progress.linked, block] })
    return true
  }

  finish(): Promise<void> {
    const { state, stateDisk } = this.store
    const { header, missingParts, nextBlock, top } = this.requireProgress()
    if (missingParts.length > 0 || nextBlock !== null) throw new RangeError('the snapshot is not complete')

    return state.enqueue(async () => {
      const importer = state.importer()
      if (importer.root(top) !== header.stateRoot)
        throw corruption('state', "the snapshot's entries have another root")
      await this.importBlocks(importer)
      await this.deleteOldChain()
      await this.deleteAbove(header.height)

      stateDisk.delete(PROGRESS_KEY)
      await importer.finish(top, { ...idOf(header), timeMs: header.timeMs })
    })
  }

  /**
   * A pruned block's record keeps only some of its peaks. But each peak is shared by all the blocks of the subtree to
   * its right, and the last of those keeps it, so nothing below `height` is needed.
   */
  private peaksAt(height: Height, tipHeight: Height): Hash[] | undefined {
    const peaks: Hash[] = []
    for (let size = 1; size <= height; size *= 2) {
      const position = Math.floor(height / size)
      if (position % 2 === 0) continue

      const start = position * size
      const last = Math.min(start + size - 1, tipHeight)
      const peak = this.store.blocks.canonicalOrPruned(last)?.peaks[countOnes(last - start)]
      if (peak === undefined) return undefined
      peaks.push(peak)
    }
    return peaks
  }

  /** Each batch is durable in the chain before its progress is, so a crash only repeats one. */
  private async importBlocks(importer: StateImport): Promise<void> {
    const { blocks, stateDisk } = this.store
    const progress = this.requireProgress()
    const { header, lowestHeight, linked } = progress
    // In the same batch as the first of the blocks. What it covers above the header is for `deleteAbove`.
    blocks.setTrustedHeight(Math.max(blocks.trustedHeight, blocks.baseHeight, header.height))

    for (let height = progress.adoptHeight ?? lowestHeight, bytes = 0; height <= header.height; height++) {
      const { proposal, peaks, body, outcomes, votes } = stateDisk.loadRequired(
        downloadedBlockKey(height),
        snapshotBlockCodec,
      )
      const block =
        blocks.records.get(idOf(proposal.header)) ?? blocks.records.put(proposal, peaks, body, outcomes)
      if (height === lowestHeight) blocks.restartAt(block, linked)
      else blocks.setHead(block)
      blocks.addVotes(block, votes)
      importer.addTxs({ height, hash: block.hash, timeMs: block.header.timeMs }, txIdsOf(body), lowestHeight)
      stateDisk.delete(downloadedBlockKey(height))

      bytes += BLOCK_OVERHEAD_BYTES + body.length
      if (bytes < BATCH_BYTES && height < header.height) continue
      await this.store.flush(true)
      await this.save({ ...progress, adoptHeight: height + 1 })
      stateDisk.disk.reclaim(bytes)
      bytes = 0
    }
  }

  /** The records of pruned blocks go too: nothing shows them to be of the snapshot's branch. */
  private async deleteOldChain(): Promise<void> {
    const { blocks, chainDisk } = this.store
    const old = { from: prunedBlockKey(0), to: heightKey(blocks.baseHeight) }

    for (let from = old.from; ; ) {
      const [first] = await chainDisk.disk.read({ from, to: old.to }, 1)
      if (first === undefined) break
      from = first[0]

      const isPruned = from < heightKey(0)
      const start = Number.parseInt(from.slice(1, 13), 16)
      let bytes = 0
      for (let height = start; height < start + BATCH_HEIGHTS; height++) {
        if (isPruned) chainDisk.delete(prunedBlockKey(height))
        else if (height < blocks.baseHeight) bytes += blocks.records.remove(height)
      }
      chainDisk.delete(from)
      await this.store.flush(true)
      chainDisk.disk.reclaim(bytes, { from: old.from, to: from })
    }
    chainDisk.disk.reclaim(0, old)
  }

  /**
   * After a fork, a snapshot may lie below an earlier one or below the old base. The old blocks above it were then
   * never executed here, or no longer lead down to it. The highest go first, so that a crash leaves no gap.
   */
  private async deleteAbove(height: Height): Promise<void> {
    const { blocks, chainDisk } = this.store
    if (blocks.trustedHeight === height) return

    let top = blocks.trustedHeight
    while (blocks.records.heightIndex(top + 1).hashes.length > 0) top++
    while (top > height) {
      let bytes = 0
      for (const end = Math.max(height, top - BATCH_HEIGHTS); top > end; top--)
        bytes += blocks.records.remove(top)
      blocks.setTrustedHeight(Math.min(blocks.trustedHeight, top))
      await this.store.flush(true)
      chainDisk.disk.reclaim(bytes)
    }
  }

  private requireProgress(): Progress {
    const { progress } = this
    if (progress === undefined) throw new RangeError('no snapshot has been begun')
    return progress
  }

  private save(progress: Progress): Promise<void> {
    this.store.stateDisk.put(PROGRESS_KEY, encode(progressCodec, progress))
    return this.store.stateDisk.flush(true)
  }
}
