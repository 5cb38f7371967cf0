/** Attacks with what earlier epochs leave behind: their messages, and their keys. */
import { type Message, required, signedBytes, toHex } from '@flexbft/core'
import { signatureOn } from '../checks/boundary.js'
import { signerOf } from '../world/keys.js'
import type { SimNode } from '../world/sim-node.js'
import type { World } from '../world/world.js'

const KEPT_MAX = 64
const LEAKED_VIEW = 50

/** Sends signed messages of one epoch on under the id of another. */
export function replayAcrossEpochs(world: World, from: SimNode): void {
  const { random, honest, network } = world
  const kept: Message[] = []
  from.events.on('received', (message) => {
    if (signatureOn(message) !== undefined)
      kept[random.integer(0, Math.min(kept.length, KEPT_MAX - 1))] = message
  })
  world.every(random.between(20, 100), () => {
    const to = random.pick(honest)
    const epoch = to.engine?.epochs.current
    const message = kept.length > 0 ? random.pick(kept) : undefined
    if (message && epoch && epoch.number > 0 && message.epochId !== epoch.id)
      network.inject(from, to, { ...message, epochId: epoch.id })
    return true
  })
}

/** The first epoch's keys have all leaked, and call its validators to a later view. */
export function reopenFirstEpoch({ chain, network, honest }: World, from: SimNode): void {
  const epoch = chain.firstEpoch
  const cause = 'timeout'
  const bytes = signedBytes(epoch.id, { type: 'blame', view: LEAKED_VIEW, cause })
  const blames = epoch.validators.members.map(
    (_, signer) => ({ cause, signer, signature: toHex(signerOf(signer)(bytes)) }) as const,
  )
  for (const to of honest)
    network.inject(from, to, { type: 'blame-certificate', certificate: { view: LEAKED_VIEW, blames } })
}

/** A corrupt node that is in no set. */
export function outsiderOf({ nodes }: World): SimNode {
  return required(nodes.at(-1), 'the outsider')
}
