/** An honest node that finds no room for an interest passes on one that serves it. */
import type { SimNode } from '../world/sim-node.js'
import type { Stage } from '../world/stage.js'

/** The next tick, with time to spare. */
const PASS_ON_MS = 300

export function watchInterests(stage: Stage, node: SimNode): void {
  let longestSentMs = 0
  let longestAskedMs = 0
  node.events.on('broadcast', (message) => {
    if (message.type === 'interest') longestSentMs = Math.max(longestSentMs, message.durationMs)
  })
  node.events.on('received', (message, verdict) => {
    if (message.type !== 'interest' || verdict !== 'ignore' || message.durationMs <= longestAskedMs) return
    const { durationMs } = message
    longestAskedMs = durationMs
    stage.clock.after(PASS_ON_MS, () => {
      if (longestSentMs < durationMs && !node.wasDisturbed)
        stage.violate('conduct', `${node.id} has dropped an interest in ${durationMs} ms`)
    })
  })
}
