import { type AppError, appFrames } from '@flexbft/app'
import type { Height, HeldBlock, Notice } from '@flexbft/core'
import type { AppTrouble, EngineStatus, ViewChange } from './api.js'
import type { Uses } from './services.js'

const VIEW_CHANGES_MAX = 64

/** Tells operators what has happened, through the log, the events and the status. */
export class StatusReporter {
  viewChanges: readonly ViewChange[] = []
  divergence: EngineStatus['divergence']
  appTrouble: AppTrouble | undefined
  headAtMs: number

  constructor(private readonly services: Uses<'epoch' | 'validators' | 'runtime' | 'log' | 'events'>) {
    this.headAtMs = services.runtime.monotonicMs()
  }

  onHead({ height, view, header }: HeldBlock): void {
    this.headAtMs = this.services.runtime.monotonicMs()
    this.appTrouble = undefined
    if (height >= (this.divergence?.height ?? 0)) this.divergence = undefined
    this.services.log.debug({ height, view, txs: header.txCount }, 'certified')
  }

  onEpoch(): void {
    this.viewChanges = []
    this.services.events.emit('epoch', this.services.epoch)
  }

  onAppError(height: Height, { message, cause }: AppError): void {
    const [place] = appFrames(cause)
    if (this.appTrouble?.reason !== message)
      this.services.log.error({ height, at: place }, `no block can be made: ${message}`)
    this.appTrouble = { kind: 'failing', height, reason: message, place }
  }

  onRefusedBlock(height: Height, reason: string, kind: AppTrouble['kind']): void {
    this.appTrouble = { kind, height, reason, place: undefined }
  }

  onReorg(abandoned: readonly HeldBlock[]): void {
    const { log, events } = this.services
    log.warn(
      { from: abandoned[0]?.height, to: abandoned.at(-1)?.height },
      'left these blocks for a higher-ranked fork',
    )
    events.emit('reorg', abandoned)
  }

  onNotice(notice: Notice): void {
    const { validators, log, events, runtime } = this.services
    switch (notice.type) {
      case 'view': {
        const change = { view: notice.view, cause: notice.cause, timeMs: runtime.wallMs() }
        this.viewChanges = [...this.viewChanges, change].slice(-VIEW_CHANGES_MAX)
        log.info(
          { view: notice.view, leader: validators.leaderOf(notice.view), cause: notice.cause },
          'entered a new view',
        )
        events.emit('view', change)
        break
      }
      case 'blamed':
        log.warn(
          { view: notice.view, leader: validators.leaderOf(notice.view), cause: notice.cause },
          'blamed the leader',
        )
        break
      case 'equivocation':
        log.warn(
          { view: notice.view, leader: validators.leaderOf(notice.view) },
          'the leader equivocated; no more votes in this view',
        )
        break
      case 'stalled':
        log.warn(
          { durationMs: Math.round(notice.durationMs) },
          'the process was stalled; asking the validators what it missed',
        )
        break
      case 'guarded':
        log.error(
          { found: notice.found },
          `signer.guard: the network shows ${notice.found} signed with this key, which the signing record lacks. ` +
            'The data folder was wiped or restored, or another process holds the key. ' +
            'Signing resumes once no newer signature has appeared for a few seconds',
        )
        break
      case 'unguarded':
        log.info({}, 'signer.guard: no other signer is active; signing resumes from the signatures found')
        break
    }
  }
}
