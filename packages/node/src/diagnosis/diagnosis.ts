/** A node's diagnosis of itself, on which its log, `/ready`, `/v1/status` and its metrics all draw. */
import type { Log, Timing } from '@flexbft/core'
import type { EngineSlot, NetworkInfo } from '../api/source.js'
import type { FileShares } from '../run/file-budget.js'
import { diagnose } from './diagnose.js'
import { EngineWatch } from './engine-watch.js'
import { type Finding, unavailable, warning } from './finding.js'
import { FindingLog } from './finding-log.js'

/** How often `tick` is to be called. */
export const DIAGNOSIS_TICK_MS = 500

export interface DiagnosisOptions {
  readonly slot: EngineSlot
  readonly timing: Pick<Timing, 'timeoutMs' | 'clockSkewMs'>
  readonly checkpoint?: string | undefined
  readonly network: () => NetworkInfo
  /** The room for callers, if the API has lately had to turn one away. */
  readonly exhaustedRoom?: () => FileShares | undefined
  readonly log: Log
}

export class Diagnosis {
  private watch: EngineWatch | undefined
  private readonly findingLog: FindingLog

  constructor(private readonly options: DiagnosisOptions) {
    const { slot, timing, checkpoint, log } = options
    this.findingLog = new FindingLog(log)
    const follow = (): void => {
      if (slot.engine !== this.watch?.engine)
        this.watch = slot.engine && new EngineWatch(slot.engine, timing, checkpoint)
    }
    slot.on('change', follow)
    follow()
  }

  findings(): Finding[] {
    const { slot, network, exhaustedRoom } = this.options
    const found =
      this.watch === undefined ? [unavailable(slot.reason)] : diagnose(this.watch.observe(network()))
    const room = exhaustedRoom?.()
    return room === undefined ? found : [...found, connectionsFull(room)]
  }

  /** Undefined until blocks tell. */
  clockOffsetMs(): number | undefined {
    return this.watch?.observe(this.options.network()).internal?.clockOffsetMs
  }

  tick(): void {
    this.findingLog.update(this.findings(), performance.now())
    this.watch?.readStore()
  }
}

function connectionsFull({ limit, wanted }: FileShares): Finding {
  const message = 'The API has no room for more connections, and is closing idle or new ones.'
  return limit < wanted
    ? warning(
        'connections-full',
        `${message} The process may open only ${limit} files.`,
        `Raise that limit to ${wanted} (ulimit -n, or LimitNOFILE for systemd).`,
      )
    : warning('connections-full', message, 'Raise api.connections_max, or put a reverse proxy in front.')
}
