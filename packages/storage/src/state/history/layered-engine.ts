import type { ExecutedBlock, Writes } from '@flexbft/app'
import {
  type BlockRef,
  type Chain,
  type Hash,
  type Height,
  type HeldBlock,
  parentOf,
  type StateChunk,
} from '@flexbft/core'
import type { BufferedDisk } from '../../disk/buffered-disk.js'
import type { Files } from '../../disk/disk.js'
import type { StoreOptions } from '../../options.js'
import type { ChainAccess, DatedBlock, StateEngine, StateImport } from '../engine.js'
import { nameIn } from '../layout/key-names.js'
import { NO_STATE } from '../layout/layout.js'
import { MerkleLayout } from '../layout/merkle-layout.js'
import { RunningHashLayout } from '../layout/running-hash-layout.js'
import { History, type StateVersion } from './history.js'
import { HistoryImport } from './history-import.js'
import { asStaged, type Layer, LayeredState } from './layered-state.js'

// What a layer's parts take in memory, beyond their own bytes.
const LAYER_BYTES = 512
const WRITE_BYTES = 96
const TX_BYTES = 96

const PRUNE_BLOCKS_MIN = 256

/** Recent blocks' effects as layers in memory, on top of the history on disk, and the moves between the two. */
export class LayeredEngine implements StateEngine {
  private history: History
  private readonly layers = new Map<Hash, Layer>()
  private layerBytes = 0
  /** The last of the queued moves; it never rejects. */
  private work: Promise<void> | undefined

  constructor(
    private readonly disk: BufferedDisk,
    private readonly files: Files,
    private readonly chain: Chain,
    private readonly options: StoreOptions,
    private readonly salt: number,
    private readonly chainAccess: ChainAccess,
  ) {
    this.history = this.openHistory()
  }

  get settled(): BlockRef | undefined {
    const { tip } = this.history
    return tip && { height: tip.height, hash: tip.hash }
  }

  get oldestHeight(): Height {
    return this.history.floor
  }

  get oldest(): DatedBlock | undefined {
    return this.history.version(this.history.floor)
  }

  get backlogged(): boolean {
    return this.work !== undefined && this.hasGathered(3)
  }

  recover(): Promise<void> {
    return this.history.txs.recover()
  }

  at(block: BlockRef): LayeredState | undefined {
    const layers: Layer[] = []
    let { hash } = block
    for (let layer = this.layers.get(hash); layer !== undefined; layer = this.layers.get(hash)) {
      layers.push(layer)
      hash = layer.parentHash
    }
    const base = this.history.version(block.height - layers.length)
    return base?.hash === hash ? new LayeredState(this.chain, this.history, layers, base) : undefined
  }

  keep(block: HeldBlock, { state, txIds }: Pick<ExecutedBlock, 'state' | 'txIds'>): void {
    const { height, hash, header } = block
    if (this.layers.has(hash) || this.history.version(height)?.hash === hash) return
    const parent = this.layers.get(header.parentHash) ?? this.at(parentOf(header))?.version
    if (parent === undefined) return

    let staged = asStaged(state)
    if (staged.parent.root !== parent.root)
      throw new RangeError(`block ${height} was staged on another state`)
    const { layout } = this.history
    if (staged.layout !== layout || staged.parent.trie !== parent.trie)
      staged = layout.stage(parent, staged.values)
    const writes = staged.keep(this.history.historyBytes)

    const txPositions = new Map<Hash, number>()
    txIds.forEach((id, index) => {
      txPositions.set(id, index)
    })
    let bytes = LAYER_BYTES + TX_BYTES * txIds.length + writes.extraBytes
    for (const [key, value] of writes.values) bytes += WRITE_BYTES + key.length + (value?.length ?? 0)

    const { parentHash, timeMs } = header
    const { root, trie } = writes
    this.layers.set(hash, { height, hash, parentHash, timeMs, root, trie, writes, txIds, txPositions, bytes })
    this.layerBytes += bytes
  }

  reset(genesisWrites: Writes): Promise<void> {
    return this.enqueue(async () => {
      await this.wipe()
      const { genesisBlock, genesisHeader } = this.chain
      const writes = this.history.layout.stage(NO_STATE, genesisWrites).keep(0)
      this.history.append({ ...genesisBlock, timeMs: genesisHeader.timeMs }, writes, [])
      await this.history.write()
    })
  }

  settle(block: BlockRef, now: boolean): Promise<void> {
    const isDue = now || (this.work === undefined ? this.hasGathered(1) : this.backlogged)
    return isDue ? this.enqueue(() => this.moveTo(block)) : Promise.resolve()
  }

  chunk(block: BlockRef, path: string): StateChunk | undefined {
    return this.at(block)?.chunk(path)
  }

  importer(): StateImport {
    const { layout } = this.history
    if (layout instanceof MerkleLayout) return new HistoryImport(this.history, layout)
    throw new RangeError('a chain whose state commitment is a running hash has no snapshots')
  }

  namesSettledValue(diskKey: string): boolean {
    const { tip, layout } = this.history
    const key = nameIn(diskKey)
    return key !== undefined && tip !== undefined && layout.get(key, tip) !== undefined
  }

  verifyFiles(): number {
    const { layout, floor } = this.history
    return layout.verify(this.history.version(floor) ?? NO_STATE)
  }

  enqueue(task: () => Promise<void>): Promise<void> {
    const done = (this.work ?? Promise.resolve()).then(task)
    const finish = (): void => {
      if (this.work === work) this.work = undefined
    }
    const work = done.then(finish, (error: Error) => {
      // A move that stopped halfway must never be written.
      this.disk.fail(error)
      finish()
    })
    this.work = work
    return done
  }

  async wipe(): Promise<void> {
    this.layers.clear()
    this.layerBytes = 0
    this.history.tip = undefined
    this.history.undoCount++
    await this.disk.wipe()
    this.history = this.openHistory()
  }

  private openHistory(): History {
    const { disk, files, options } = this
    const isMerkle = this.chain.genesis.params.stateCommitment === 'merkle'
    const layout = isMerkle ? new MerkleLayout(disk, files, options) : new RunningHashLayout(disk, options)
    return new History(disk, layout, options, this.salt)
  }

  private hasGathered(times: number): boolean {
    const { settleBlocks, settleBytes } = this.options
    return this.layers.size >= times * settleBlocks || this.layerBytes >= times * settleBytes
  }

  private async moveTo(block: BlockRef): Promise<void> {
    const target = this.at(block)
    if (target === undefined) return
    if (target.layers.length === 0) {
      this.dropLayersOff(block)
      // Blocks that keep being dropped, while the chain stands still, must not fill the memory.
      if (this.history.layout.unwrittenBytes > this.options.settleBytes) await this.disk.flush(true)
      return
    }

    await this.chainAccess.sync()
    const { history } = this
    await this.undoTo(target.base, block)
    this.dropLayersOff(block)
    for (const layer of target.layers.toReversed()) {
      history.append(layer, layer.writes, layer.txIds)
      this.dropLayer(layer)
    }

    const pruneBlocksMax = PRUNE_BLOCKS_MIN + 2 * target.layers.length
    history.prune(pruneBlocksMax, this.chainAccess.baseHeight())
    await history.write()
    await this.chainAccess.prune(pruneBlocksMax)
  }

  /** A long way back is taken in several batches, each of which leaves a whole state. */
  private async undoTo(base: StateVersion, target: BlockRef): Promise<void> {
    for (let bytes = 0; this.history.requireTip().height > base.height; ) {
      if (bytes > this.options.settleBytes) {
        this.dropLayersOff(target)
        await this.history.write()
        bytes = 0
      }
      bytes += LAYER_BYTES + this.history.undo()
    }
  }

  /** Drops the layers that are neither below nor above `block`. */
  private dropLayersOff(block: BlockRef): void {
    const below = new Set(this.at(block)?.layers)
    const above = new Set([block.hash])
    const isLayer = new Set(this.layers.keys())
    // Parents come before their children in the map.
    for (const layer of this.layers.values()) {
      const onDiskAbove = below.size === 0 && layer.height > block.height && !isLayer.has(layer.parentHash)
      if (onDiskAbove || above.has(layer.parentHash)) above.add(layer.hash)
      else if (!below.has(layer)) this.dropLayer(layer)
    }
  }

  private dropLayer(layer: Layer): void {
    this.layers.delete(layer.hash)
    this.layerBytes -= layer.bytes
  }
}
