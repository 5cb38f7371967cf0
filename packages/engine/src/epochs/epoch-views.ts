import { BoundedMap, type Epoch, type Hash, type SigningRecord } from '@flexbft/core'
import { Commits } from '../commits/commits.js'
import type { NodeServices, Services } from '../services.js'
import { EpochBlocks } from './epoch-blocks.js'
import { transportIn } from './epoch-transport.js'

const UNPINNED_MAX = 16

/** All that can be read of an epoch, whether or not the protocol is running in it. */
export interface EpochView {
  readonly services: Services
  readonly commits: Commits
}

/** Makes each epoch's view when it is asked for, and never two of one epoch. */
export class EpochViews {
  private readonly pinned = new Map<Hash, EpochView>()
  private readonly unpinned = new BoundedMap<Hash, EpochView>(UNPINNED_MAX)

  constructor(private readonly node: NodeServices) {}

  of(epoch: Epoch): EpochView {
    let view = this.pinned.get(epoch.id) ?? this.unpinned.get(epoch.id)
    if (view === undefined) {
      const services = servicesIn(epoch, this.node)
      view = { services, commits: new Commits(services) }
      this.unpinned.set(epoch.id, view)
    }
    return view
  }

  /** For an epoch that is running, whose view changes. */
  pin(epoch: Epoch): EpochView {
    const view = this.of(epoch)
    this.unpinned.delete(epoch.id)
    this.pinned.set(epoch.id, view)
    return view
  }

  unpin({ id }: Epoch): void {
    this.pinned.delete(id)
  }

  /** After a fork, those may be of epochs that the node has left. */
  forgetUnpinned(): void {
    this.unpinned.clear()
  }

  /** For the parts that outlive an epoch. They see the whole chain, and whichever epoch is current when they look. */
  ofCurrent(): Services {
    const { node } = this
    const current = (): Services => this.of(node.wholeStore.epochs.current).services
    return {
      ...node,
      store: node.wholeStore,
      get epoch() {
        return node.wholeStore.epochs.current
      },
      get validators() {
        return this.epoch.validators
      },
      get blocks() {
        return current().blocks
      },
      get verifier() {
        return current().verifier
      },
      get signer() {
        return current().signer
      },
      get execution() {
        return current().execution
      },
      get transport() {
        return current().transport
      },
    }
  }
}

function servicesIn(epoch: Epoch, node: NodeServices): Services {
  const { wholeStore: whole, key } = node
  const { validators } = epoch
  const index = validators.indexOf(key?.publicKey)
  const blocks = new EpochBlocks(whole, epoch)
  const nameOf = (name: string): string => (epoch.number === 0 ? name : `${name}/${epoch.id}`)

  return {
    ...node,
    epoch,
    validators,
    blocks,
    verifier: node.verifier.inEpoch(epoch),
    signer:
      key === undefined || index === undefined ? undefined : { index, sign: key.sign, guard: key.guard },
    execution: node.execution.inEpoch(epoch, (number) => whole.epochs.at(number)),
    transport: transportIn(epoch, node.transport),
    store: {
      blocks,
      state: whole.state,
      epochs: whole.epochs,
      get record() {
        return whole.epochs.recordOf(epoch.id)
      },
      getMeta: (name) => whole.getMeta(nameOf(name)),
      setMeta: (name, value) => whole.setMeta(nameOf(name), value),
      write: (record?: SigningRecord) => whole.write(record, epoch.id),
      settle: (block, now) => whole.settle(block, now),
    },
  }
}
