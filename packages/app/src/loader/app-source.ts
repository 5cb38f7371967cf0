import type { App } from '../app.js'

/** An app's files, compiled to one module. */
export interface Bundle {
  readonly code: string
  /** The name under which the code looks for `flexbft/app` in `globalThis`. */
  readonly globalKey: string
}

/** What another thread needs to load the very same app, even if its files have changed since. */
export type AppSource = { readonly builtIn: string } | Bundle

/** Of the apps that `loadApp` has given. */
export const appSources = new WeakMap<App, AppSource>()
