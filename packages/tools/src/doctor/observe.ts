/** One look cannot tell a validator that is late from one that has stopped, so the doctor looks for a while. */

import { setTimeout as sleep } from 'node:timers/promises'
import { type Observation, WATCH_TIMEOUTS } from '@flexbft/node/diagnosis'
import type { replies } from '@flexbft/replies'
import { callNode } from '../remote/call.js'
import { fetchStatus } from '../remote/status.js'

const WATCH_MS_MAX = 10_000
/** The node's own watch must have covered as much, and it looks only now and then. */
const MARGIN_MS = 750
const POLL_MS = 250

interface Sample {
  readonly status: replies.StatusReply
  readonly validators: replies.ValidatorsReply['validators']
}

export type RemoteObservation = Observation & Pick<Sample, 'status'>

export async function observe(node: string): Promise<RemoteObservation> {
  const first = await sample(node)
  const watchMs = Math.min(WATCH_TIMEOUTS * first.status.timeoutMs, WATCH_MS_MAX)
  const deadlineMs = performance.now() + watchMs + MARGIN_MS

  for (;;) {
    await sleep(POLL_MS)
    const { status, validators: latest } = await sample(node)
    const hasAdvanced = status.height !== first.status.height
    const validators = latest.map((validator) => ({
      ...validator,
      isSilent: validator.lastVote?.hash === first.validators[validator.index]?.lastVote?.hash,
    }))
    const isWell = hasAdvanced && !validators.some(({ isSilent }) => isSilent)
    if (!isWell && performance.now() < deadlineMs) continue

    const network = await callNode<replies.NetworkReply>(node, { path: '/v1/network' }, 'peers')
    return { status, validators, hasAdvanced, network }
  }
}

async function sample(node: string): Promise<Sample> {
  const { validators } = await callNode<replies.ValidatorsReply>(
    node,
    { path: '/v1/validators' },
    'validators',
  )
  return { validators, status: await fetchStatus(node) }
}
