import type { Lan } from '../netns/lan.js'
import type { ChaosNode } from './node.js'
import type { Fault } from './schedule.js'

/** Resolves with what heals the fault. */
export async function inject(
  { kind, amount }: Fault,
  targets: readonly ChaosNode[],
  lan: Lan,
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
  }
}

export function describe({ kind, amount }: Fault, targets: readonly ChaosNode[]): string {
  const sizes: Partial<Record<Fault['kind'], string>> = { loss: ` ${amount}%`, delay: ` ${amount}ms` }
  return `${kind}${sizes[kind] ?? ''} ${targets.map(({ host }) => host.index).join(',')}`
}
