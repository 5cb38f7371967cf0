/** What `flexbft plan` is asked. */

import { defaultQuorum, type Power, type Thresholds } from '@flexbft/core'
import { type Belief, possibleQuorums } from '@flexbft/planning'
import { replies } from '@flexbft/replies'
import { notANode } from '../remote/call.js'
import { fetchStatus } from '../remote/status.js'
import { UsageError } from '../usage-error.js'

const QUORUMS_COMPARED_MAX = 8

export interface PlanOptions {
  readonly validators?: number
  readonly genesis?: string
  readonly node?: string
  readonly quorum?: readonly Power[]
  readonly byzantine?: Power
  readonly total?: Power
}

export interface PlanInput {
  readonly totalPower: Power
  readonly quorums: readonly Power[]
  readonly belief: Belief | undefined
}

export async function planInputOf(options: PlanOptions): Promise<PlanInput> {
  const belief = beliefOf(options)
  const { totalPower, quorum } = await thresholdsOf(options)
  const quorums = options.quorum ?? [quorum]
  const { least, most } = possibleQuorums(totalPower)

  const impossible = quorums.find((qr) => qr < least || qr > most)
  if (impossible !== undefined) {
    throw new UsageError(
      `--quorum ${impossible} is impossible with total power ${totalPower}; use ${least} to ${most}`,
    )
  }
  if (quorums.length > QUORUMS_COMPARED_MAX) {
    throw new UsageError(`--quorum lists ${quorums.length} values; compare at most ${QUORUMS_COMPARED_MAX}`)
  }
  if (belief !== undefined && belief.total > totalPower) {
    throw new UsageError(
      `--total ${belief.total} is more than all the power there is; use at most ${totalPower}`,
    )
  }
  return { totalPower, quorums, belief }
}

function beliefOf({ byzantine, total }: PlanOptions): Belief | undefined {
  if (byzantine === undefined && total === undefined) return undefined
  if (byzantine === undefined || total === undefined) {
    throw new UsageError('a belief needs both --byzantine and --total, such as --byzantine 1 --total 2')
  }
  if (total < byzantine) {
    throw new UsageError(
      `--total ${total} is below --byzantine ${byzantine}; Byzantine faults count in the total, so use at least ${byzantine}`,
    )
  }
  return { byzantine, total }
}

async function thresholdsOf({ validators, genesis, node }: PlanOptions): Promise<Thresholds> {
  if (validators !== undefined) return { totalPower: validators, quorum: defaultQuorum(validators) }

  if (genesis !== undefined) {
    const { readGenesisFile } = await import('@flexbft/node/files')
    const { validators, quorum } = readGenesisFile(genesis)
    return { totalPower: validators.reduce((sum, { power }) => sum + power, 0), quorum }
  }

  if (node === undefined)
    throw new UsageError('name a chain with --validators N, --genesis FILE or --node URL')
  const { data } = replies.statusReply
    .pick({ totalPower: true, quorum: true })
    .safeParse(await fetchStatus(node))
  if (data === undefined || data.quorum * 2 <= data.totalPower || data.quorum > data.totalPower)
    throw notANode(node)
  return data
}
