import { connectIdle, sendFaultyInputs } from './callers.js'
import type { Cluster } from './cluster.js'
import type { ChaosNode } from './node.js'
import type { Fault } from './schedule.js'

/** How many more idle callers come than the node may open files. */
const SURPLUS_CALLERS = 100

/** Resolves with what heals the fault. */
export async function inject(
  { kind, amount }: Fault,
  targets: readonly ChaosNode[],
  { lan, nodes }: Cluster,
): Promise<() => Promise<unknown>> {
  const each = (act: (node: ChaosNode) => unknown): Promise<unknown> => Promise.all(targets.map(act))

  switch (kind) {
    case 'partition':
      await lan.partition(targets.map(({ host }) => host))
      return () => lan.partition([])
    case 'loss':
      await each(({ host }) => host.setLoss(amount))
      return () => each(({ host }) => host.setLoss(0))
    case 'delay':
      await each(({ host }) => host.setDelay({ delayMs: amount, jitterMs: Math.round(amount / 4) }))
      return () => each(({ host }) => host.setDelay(undefined))
    case 'pause':
      await each((node) => node.signal('SIGSTOP'))
      return () => each((node) => node.signal('SIGCONT'))
    case 'kill':
      await each((node) => node.stop('SIGKILL'))
      return () => each((node) => node.start())
    case 'restart':
      // They come back while the network's fault is still on.
      await each((node) => node.stop('SIGTERM').then(() => node.start()))
      return () => Promise.resolve()
    case 'clock-ahead':
    case 'clock-behind':
      await each((node) => node.setClockOffset((kind === 'clock-ahead' ? 1000 : -1000) * amount))
      return () => each((node) => node.setClockOffset(0))
    case 'file-limit': {
      await each((node) => node.setFileLimit(amount))
      const disconnects = targets.map((node) => connectIdle(node, amount + SURPLUS_CALLERS))
      return () => {
        for (const disconnect of disconnects) disconnect()
        return each((node) => node.setFileLimit(undefined))
      }
    }
    case 'throwing-end-block':
      await each((node) => node.setEndBlockThrows(true))
      return () => each((node) => node.setEndBlockThrows(false))
    case 'stray-promise':
    case 'stray-timer':
    case 'throwing-input':
    case 'looping-input':
    case 'random-result': {
      const sent = sendFaultyInputs(kind, [...new Set([...targets, ...nodes])])
      return () => sent
    }
  }
}

export function describe({ kind, amount }: Fault, targets: readonly ChaosNode[]): string {
  const sizes: Partial<Record<Fault['kind'], string>> = {
    loss: ` ${amount}%`,
    delay: ` ${amount}ms`,
    'clock-ahead': ` ${amount}s`,
    'clock-behind': ` ${amount}s`,
    'file-limit': ` (${amount})`,
  }
  return `${kind}${sizes[kind] ?? ''} ${targets.map(({ host }) => host.index).join(',')}`
}
