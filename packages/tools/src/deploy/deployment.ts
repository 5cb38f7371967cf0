import type { Settings, TestnetPlan } from '@flexbft/node/home'

/** The user of the Dockerfile. No login account has so high a number by default. */
export const IMAGE_UID = 10_001
/** A node's home in a container, and the parent of the homes under systemd. */
export const STATE_FOLDER = '/var/lib/flexbft'
/** Where the folder of an app's module goes, since its path on this machine means nothing elsewhere. */
export const APP_FOLDER = '/opt/flexbft-app'
/** Longer than a node gives itself to stop. */
export const STOP_GRACE_SECONDS = 30

export interface Deployment {
  readonly plan: TestnetPlan
  /** Holds the written homes. */
  readonly folder: string
  readonly image: string
  /** On this machine; undefined for a built-in app. */
  readonly appFolder: string | undefined
}

export interface DeployTarget {
  /** The name by which peers reach a node; undefined when the user gives the hosts. */
  readonly hostOf: ((index: number) => string) | undefined
  readonly settings: Settings
  /** Adds its files to the folder. */
  write(deployment: Deployment): void
  /** Lines that say what to do with them. */
  steps(deployment: Deployment): string[]
}
