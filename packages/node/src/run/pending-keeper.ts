import { renameSync, rmSync } from 'node:fs'
import type { Log, Tx } from '@flexbft/core'
import type { Engine } from '@flexbft/engine'
import { Housekeeping } from '@flexbft/network'
import type { EngineSlot } from '../api/source.js'
import { messageOf } from '../text/index.js'
import { readPendingFile, writePendingFile } from './pending-file.js'

/**
 * Stands between the supervisor and the slot, and carries accepted transactions from each engine to the next: over a
 * restart, a snapshot or a failed disk. The file exists only while no engine holds them.
 */
export class PendingKeeper {
  private engine: Engine | undefined
  private held: readonly Tx[]
  private isSaved = true
  private readonly housekeeping: Housekeeping

  /** The caller holds the home's lock. */
  constructor(
    private readonly slot: EngineSlot,
    private readonly path: string,
    private readonly log: Log,
  ) {
    this.housekeeping = new Housekeeping(log)
    this.held = this.load()
  }

  set(engine: Engine): void {
    this.slot.set(engine)
    const saved = this.held.length
    const pending = engine.restoreTxs(this.held)
    if (pending === undefined) return

    this.engine = engine
    this.held = []
    this.isSaved = true
    if (saved === 0) return
    const others = pending < saved ? '; the others are in blocks, have expired or are now rejected' : ''
    this.log.info({ saved, pending }, `restored the pending transactions${others}`)
    this.housekeeping.run(`remove ${this.path}`, () => rmSync(this.path, { force: true }))
  }

  /** The supervisor calls it again while it waits for a disk and when it stops, so a failed write is tried again. */
  clear(reason: string): void {
    this.slot.clear(reason)
    if (this.engine !== undefined) {
      this.held = this.engine.pendingTxs()
      this.isSaved = this.held.length === 0
      this.engine = undefined
    }
    if (!this.isSaved)
      this.housekeeping.run(`save ${this.held.length} pending transactions, so a stop loses them`, () =>
        this.save(),
      )
  }

  private save(): void {
    const saved = writePendingFile(this.path, this.held)
    const dropped = this.held.length - saved
    this.isSaved = true
    if (dropped === 0) this.log.info({ saved }, 'saved the pending transactions')
    else
      this.log.warn(
        { saved, dropped },
        'saved only the oldest pending transactions, because the file is full',
      )
  }

  private load(): readonly Tx[] {
    const { path } = this
    try {
      return readPendingFile(path)
    } catch (error) {
      const outcome = 'the node starts without them, and their senders must send them again'
      const movedTo = `${path}.unreadable`
      this.log.warn(
        { movedTo },
        `cannot read the pending transactions in ${path}: ${messageOf(error)}; ${outcome}`,
      )
      this.housekeeping.run(`move ${path} aside`, () => renameSync(path, movedTo))
      return []
    }
  }
}
