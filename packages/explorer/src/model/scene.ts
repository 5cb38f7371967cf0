import { formatRule, type Rule } from '@flexbft/client'
import type { Marker, Session, Snapshot } from './session.js'

/** What every page is drawn from. */
export interface Scene {
  readonly session: Session
  readonly snapshot: Snapshot
  /** The user's. */
  readonly rule: Rule
}

export function markerOf({ snapshot }: Scene, rule: Rule): Marker {
  return snapshot.markers.get(formatRule(rule)) ?? { commit: undefined, problem: undefined }
}

/** A block's age is counted on the node's clock, which a wrong one in the browser cannot disturb. */
export function ageMsOf({ snapshot }: Scene, timeMs: number): number {
  return snapshot.status.time - timeMs
}

/** Changes when an earlier answer may have been undone: a fork comes with a new view, or shows as a violation. */
export function eraOf({ session, snapshot }: Scene): string {
  return `${snapshot.status.view} ${session.violationCount}`
}
