import type { Handover } from '@flexbft/core'
import { OperatorError } from '@flexbft/node/text'
import type { replies } from '@flexbft/replies'
import { callNode } from '../remote/call.js'
import { fetchStatus } from '../remote/status.js'

/**
 * Refuses a change that a validator connected to the node could not follow. Returns a warning if too few of the new
 * set are in sight, which one node cannot know for sure.
 */
export async function checkReadiness(
  node: string,
  current: Handover,
  next: Handover,
): Promise<string | undefined> {
  const { validator } = await fetchStatus(node)
  const { peers } = await callNode<replies.NetworkReply>(node, { path: '/v1/network' }, 'peerId')
  const members = [...current.validators, ...next.validators]
  const old = peers.flatMap(({ key, features }) =>
    features?.includes('epochs') ? [] : (members.find(({ publicKey }) => publicKey === key)?.name ?? []),
  )
  if (old.length > 0)
    throw new OperatorError(
      `${old.join(', ')} could not follow a change, for their version knows no epochs; upgrade them first`,
    )

  const seen = new Set([current.validators[validator ?? -1]?.publicKey, ...peers.map(({ key }) => key)])
  const unseen = next.validators.filter(({ publicKey }) => !seen.has(publicKey))
  const power = next.validators.reduce((sum, member) => sum + (unseen.includes(member) ? 0 : member.power), 0)
  if (power >= next.quorum) return undefined
  const names = unseen.map(({ name }) => name).join(', ')
  return `${node} has no link to ${names}. The chain stops at the change until power ${next.quorum} of the new set is running.`
}
