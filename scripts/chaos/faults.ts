import type { Lan } from '../netns/lan.js'
import type { ChaosNode } from './node.js'
import type { Fault } from './schedule.js'

/** Resolves with what heals the fault. */
export async function inflict(
  { kind, amount }: Fault,
  victims: readonly ChaosNode[],
  lan: Lan,
): Promise<() => Promise<unknown>> {
  const each = (act: (node: ChaosNode) => unknown): Promise<unknown> => Promise.all(victims.map(act))

  switch (kind) {
    case 'partition':
      await lan.partition(victims.map(({ host }) => host))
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
  }
}

export function describe({ kind, amount }: Fault, victims: readonly ChaosNode[]): string {
  const size = { loss: ` ${amount}%`, delay: ` ${amount}ms` }[kind as string] ?? ''
  return `${kind}${size} ${victims.map(({ host }) => host.index).join(',')}`
}
