import { setTimeout as sleep } from 'node:timers/promises'
import { required } from '@flexbft/core'
import type { Load } from './clients.js'
import { type Cluster, copyOf } from './cluster.js'
import { describe, inject } from './faults.js'
import type { ChaosNode } from './node.js'
import { Random } from './random.js'
import { type ClusterSize, type Episode, episodes, steadyNodes } from './schedule.js'
import { type SignedChange, signChange } from './set-changes.js'
import { WAIT_MS_MAX, within } from './wait.js'

/** Enough for every kind of fault, however slow the machine. */
const EPISODES_MIN = 3
const EPISODES_PER_CHANGE = 3
/** When a home is copied: early enough for the chain to grow tenfold afterwards. */
const EARLY_SHARE = 1 / 20

export interface InjectorOptions extends ClusterSize {
  readonly durationMs: number
  readonly seed: number
}

/** Plays episodes until the time is up, or the chain does not come back. */
export class FaultInjector {
  readonly played: string[] = []
  readonly recoveriesMs: (number | null)[] = []
  readonly steady: readonly ChaosNode[]
  /** The validator whose start-up is measured. */
  readonly measuredNode: ChaosNode

  constructor(
    private readonly cluster: Cluster,
    private readonly options: InjectorOptions,
    private readonly load: Load,
  ) {
    this.steady = cluster.nodes.filter((_, index) => steadyNodes(options).includes(index))
    this.measuredNode = required(cluster.nodes[options.validators - 1], 'the last validator')
  }

  /** Resolves with an early copy of the measured node. */
  async run(): Promise<ChaosNode> {
    const { seed, durationMs } = this.options
    const startedAtMs = performance.now()
    const random = new Random(seed, 'set changes')
    let copy: ChaosNode | undefined

    for (const episode of episodes(seed, this.options)) {
      const elapsedMs = performance.now() - startedAtMs
      if (elapsedMs >= durationMs && this.played.length >= EPISODES_MIN) break
      if (elapsedMs >= durationMs * EARLY_SHARE) copy ??= await copyOf(this.measuredNode)

      await sleep(episode.quietMs)
      const change =
        this.played.length % EPISODES_PER_CHANGE === 1 ? await signChange(this.cluster, random) : undefined
      const summary = await this.play(episode, change)
      const commitMs = await this.recovery()
      const recoveryMs = commitMs === null || (await change?.complete()) === false ? null : commitMs
      const outcome =
        recoveryMs === null ? `NO ${commitMs === null ? 'COMMIT' : 'NEW EPOCH'}` : `commit ${recoveryMs} ms`
      const line = `${Math.round(elapsedMs / 1000)} s: ${summary}; ${outcome} after healing`
      console.log(line)
      this.played.push(line)
      this.recoveriesMs.push(recoveryMs)
      if (recoveryMs === null) break
    }
    return copy ?? copyOf(this.measuredNode)
  }

  private async play({ faults, lastsMs }: Episode, change: SignedChange | undefined): Promise<string> {
    const { nodes } = this.cluster
    const { leader } = await this.cluster.highest()
    const targeted = faults.map((fault) => {
      const isStop = fault.kind === 'kill' || fault.kind === 'restart'
      const targets = nodes
        .filter((_, index) => fault.nodes.includes(index) || (fault.hitsLeader && index === leader))
        .filter((node) => !(isStop && this.steady.includes(node)))
      return { fault, targets }
    })

    const healers = []
    for (const { fault, targets } of targeted) healers.push(await inject(fault, targets, this.cluster))
    const submitted = change?.submit()
    await sleep(lastsMs)
    await Promise.all([...healers.map((heal) => heal()), submitted])
    const changed = change === undefined ? '' : `; change ${change.summary}`
    return `${targeted.map(({ fault, targets }) => describe(fault, targets)).join('; ')}${changed}; leader ${leader}, for ${lastsMs} ms`
  }

  /** Until a sender has proof of a commit in a block that no node held at the healing. */
  private async recovery(): Promise<number | null> {
    const healedAtMs = performance.now()
    const { height } = await this.cluster.highest()
    const isBack = await within(WAIT_MS_MAX, () => (this.load.receipts.at(-1)?.height ?? 0) > height, 20)
    return isBack ? Math.round(performance.now() - healedAtMs) : null
  }
}
