/** A node's diagnosis of itself, on which its log, `/ready`, `/v1/status` and its metrics all draw. */
import type { Log, Timing } from '@flexbft/core'
import type { EngineSlot, NetworkInfo } from '../api/source.js'
import { diagnose } from './diagnose.js'
import { EngineWatch } from './engine-watch.js'
import { type Finding, unavailable } from './finding.js'
import { FindingLog } from './finding-log.js'

/** How often `tick` is to be called. */
export const DIAGNOSIS_TICK_MS = 500

export interface DiagnosisOptions {
  readonly slot: EngineSlot
  readonly timing: Pick<Timing, 'timeoutMs' | 'clockSkewMs'>
  readonly network: () => NetworkInfo
  readonly log: Log
}

export class Diagnosis {
  private watch: EngineWatch | undefined
  private readonly findingLog: FindingLog

  constructor(private readonly options: DiagnosisOptions) {
    const { slot, timing, log } = options
    this.findingLog = new FindingLog(log)
    const follow = (): void => {
      if (slot.engine !== this.watch?.engine) this.watch = slot.engine && new EngineWatch(slot.engine, timing)
    }
    slot.on('change', follow)
    follow()
  }

  findings(): Finding[] {
    const { slot, network } = this.options
    return this.watch === undefined ? [unavailable(slot.reason)] : diagnose(this.watch.observe(network()))
  }

  /** Undefined until blocks tell. */
  clockOffsetMs(): number | undefined {
    return this.watch?.observe(this.options.network()).internal?.clockOffsetMs
  }

  tick(): void {
    this.findingLog.update(this.findings(), performance.now())
    this.watch?.readFinalVotes()
  }
}
