/** One look cannot tell a validator that is late from one that has stopped, so the doctor looks for a while. */

import { setTimeout as sleep } from 'node:timers/promises'
import type { replies } from '@flexbft/replies'
import { callNode } from '../remote/call.js'
import { fetchStatus } from '../remote/status.js'

const WATCH_MS_MAX = 10_000
const POLL_MS = 250

export interface Sample {
  readonly status: replies.StatusReply
  readonly validators: replies.ValidatorsReply['validators']
}

export interface Observation {
  readonly first: Sample
  readonly last: Sample
  readonly network: replies.NetworkReply
}

export async function observe(node: string): Promise<Observation> {
  const first = await sample(node)
  // An idle leader proposes at least once in each timeout.
  const deadlineMs = performance.now() + Math.min(1.5 * first.status.timeoutMs, WATCH_MS_MAX)

  let last: Sample
  do {
    await sleep(POLL_MS)
    last = await sample(node)
  } while (
    performance.now() < deadlineMs &&
    !(hasAdvanced(first, last) && silentBetween(first, last).length === 0)
  )

  return {
    first,
    last,
    network: await callNode<replies.NetworkReply>(node, { path: '/v1/network' }, 'peers'),
  }
}

export function hasAdvanced(first: Sample, last: Sample): boolean {
  return last.status.height !== first.status.height
}

/** The validators from which no new vote came. */
export function silentBetween(first: Sample, last: Sample): Sample['validators'] {
  return last.validators.filter(
    ({ index, lastVote }) => lastVote?.hash === first.validators[index]?.lastVote?.hash,
  )
}

async function sample(node: string): Promise<Sample> {
  const status = await fetchStatus(node)
  const { validators } = await callNode<replies.ValidatorsReply>(
    node,
    { path: '/v1/validators' },
    'validators',
  )
  return { status, validators }
}
