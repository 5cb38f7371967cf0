import type { ExecutedBlock, Writes } from '@flexbft/app'
import {
  type BlockRef,
  type Chain,
  type Hash,
  type Height,
  type HeldBlock,
  parentOf,
  type StateChunk,
  ZERO_HASH,
} from '@flexbft/core'
import type { BufferedDisk } from '../../disk/buffered-disk.js'
import type { StoreOptions } from '../../options.js'
import type { ChainAccess, DatedBlock, StateEngine, StateImport } from '../engine.js'
import { History, type StateVersion } from './history.js'
import { HistoryImport } from './history-import.js'
import { asStaged, type Layer, LayeredState, stageWrites } from './layered-state.js'
import { isNewestValue } from './versioned-values.js'

// What a layer's parts take in memory, beyond their own bytes.
const LAYER_BYTES = 512
const WRITE_BYTES = 96
const TX_BYTES = 96
const NODE_BYTES = 256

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
    private readonly chain: Chain,
    private readonly options: StoreOptions,
    private readonly salt: number,
    private readonly chainAccess: ChainAccess,
  ) {
    this.history = new History(disk, options, salt)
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
    if (staged.parent.top !== parent.top)
      staged = stageWrites(this.chain, this.history, parent, staged.values)
    const { root, top, replaced, keys, values } = staged

    const txPositions = new Map<Hash, number>()
    txIds.forEach((id, index) => {
      txPositions.set(id, index)
    })
    let bytes = LAYER_BYTES + TX_BYTES * txIds.length + NODE_BYTES * replaced.length
    for (const [key, value] of values) bytes += WRITE_BYTES + key.length + (value?.length ?? 0)

    const { parentHash, timeMs } = header
    const effects = { root, top, replaced, keys, values, txIds, txPositions }
    this.layers.set(hash, { height, hash, parentHash, timeMs, bytes, ...effects })
    this.layerBytes += bytes
  }

  reset(genesisWrites: Writes): Promise<void> {
    return this.enqueue(async () => {
      await this.wipe()
      const { genesisBlock, genesisHeader } = this.chain
      const staged = stageWrites(this.chain, this.history, { root: ZERO_HASH, top: undefined }, genesisWrites)
      this.history.append({ ...staged, ...genesisBlock, timeMs: genesisHeader.timeMs, txIds: [] })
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
    return new HistoryImport(this.history)
  }

  isSettledValue(key: string, record: Uint8Array): boolean {
    return isNewestValue(key, record)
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
    this.history = new History(this.disk, this.options, this.salt)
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
      return
    }

    await this.chainAccess.sync()
    const { history } = this
    await this.undoTo(target.base, block)
    this.dropLayersOff(block)
    for (const layer of target.layers.toReversed()) {
      history.append(layer)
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

  /** Drops the layers that are neither below nor above `block`: their tries may share nodes that are going. */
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
