import { type Epoch, parseRule, type ValidatorIndex } from '@flexbft/core'
import { Client } from '../checks/client.js'
import { EpochClient } from '../checks/epoch-client.js'
import { EpochJudge } from '../checks/epoch-judge.js'
import { Judge } from '../checks/judge.js'
import type { Process } from './clock.js'
import { Links } from './links.js'
import { Network } from './network.js'
import { DEFAULT_SETUP, type Setup, validatorName } from './setup.js'
import { SimNode } from './sim-node.js'
import { Stage, type Violation } from './stage.js'

const EPOCH_POLL_MS = 20

/** One run: nodes, the network between them, and the clients that watch. */
export class World extends Stage {
  /** Validators in order, then their twins, observers and spares. */
  readonly nodes: SimNode[] = []
  readonly links = new Links(this, this.nodes)
  readonly network = new Network(this, this.links)
  readonly clients: Client[] = []
  readonly epochClients: EpochClient[] = []
  private readonly judge = this.setup.epochs ? new EpochJudge(this, this.links) : new Judge(this, this.links)

  constructor(setup: Partial<Setup> = {}) {
    super({ ...DEFAULT_SETUP, ...setup })
    const { powers, twins, observers, spares } = this.setup
    for (const index of powers.keys()) this.add(validatorName(index, powers.length), index)
    for (const index of twins) this.add(`${validatorName(index, powers.length)}'`, index)
    for (let count = 1; count <= observers; count++) this.add(`o${count}`, undefined)
    for (let index = powers.length; index < powers.length + spares; index++)
      this.add(validatorName(index, powers.length + spares), undefined, index)
  }

  get honest(): SimNode[] {
    return this.nodes.filter(({ isCorrupt }) => !isCorrupt)
  }

  /** A validator's node, then its twin if it has one. */
  nodesOf(validator: ValidatorIndex): SimNode[] {
    return this.nodes.filter((node) => node.validator === validator)
  }

  /** Starts the nodes, and resolves once they run. No simulated time passes. */
  async start(nodes: readonly SimNode[] = this.nodes): Promise<void> {
    for (const node of this.nodes.filter((each) => !each.isUp && !nodes.includes(each))) {
      node.wasDisturbed = true
      node.events.emit('stopped')
    }
    for (const node of nodes) node.start()
    await this.run(0)
  }

  /** A client that follows one node under a rule, such as `quorum:3`. */
  watch(node: SimNode, rule: string): Client {
    const client = new Client(this, node, parseRule(rule, this.chain))
    this.clients.push(client)
    return client
  }

  /** The same across epochs. */
  follow(node: SimNode, rule: string, checkpoint?: Epoch): EpochClient {
    const client = new EpochClient(this, node, rule, checkpoint)
    this.epochClients.push(client)
    this.every(EPOCH_POLL_MS, () => {
      client.poll()
      return true
    })
    return client
  }

  async run(durationMs: number): Promise<void> {
    await this.clock.run(durationMs, () => false)
  }

  /** Returns whether the condition came true within the limit. */
  runUntil(condition: () => boolean, limitMs: number): Promise<boolean> {
    return this.clock.run(limitMs, condition)
  }

  /** Repeats `task` until it returns false. */
  every(intervalMs: number, task: () => boolean): void {
    this.clock.after(intervalMs, () => {
      if (task()) this.every(intervalMs, task)
    })
  }

  /** Runs the checkers on all that has happened. Call it once, at the end. */
  check(): readonly Violation[] {
    if (this.judge instanceof Judge) this.judge.finish(this.clients)
    else this.judge.finish(this.epochClients)
    return this.violations
  }

  private add(id: string, validator: ValidatorIndex | undefined, keyNumber = validator): void {
    const node = new SimNode(this, id, this.nodes.length, validator, keyNumber, (of) =>
      this.network.transportOf(of),
    )
    this.nodes.push(node)
    if (!node.isCorrupt) this.judge.watch(node)

    let introduced: Process | undefined
    node.events.on('started', () => {
      // At the first start nobody has missed anything.
      for (const peer of node.wasDisturbed ? this.links.peersOf(node) : []) {
        this.links.introduce(node, peer)
        // Connections outlast a snapshot, so only the new engine is told of them.
        if (introduced !== node.process) this.links.introduce(peer, node)
      }
      introduced = node.process
    })
  }
}
