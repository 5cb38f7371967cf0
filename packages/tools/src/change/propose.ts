import {
  Chain,
  defaultQuorum,
  firstHandover,
  type GenesisValidator,
  type Handover,
  handoverFault,
  handoverSchema,
  parseDurationMs,
  parseGenesis,
} from '@flexbft/core'
import { checked, jsonFileText, suggestion, writeFileAtomic } from '@flexbft/node/files'
import { OperatorError } from '@flexbft/node/text'
import type { replies } from '@flexbft/replies'
import { readEntry } from '../ceremony/entry.js'
import { callNode } from '../remote/call.js'
import { fetchStatus } from '../remote/status.js'
import { orUsageError, UsageError } from '../usage-error.js'
import type { ChangeFile } from './change-file.js'
import { thresholdsOf } from './describe.js'
import { checkReadiness } from './readiness.js'

const PARAMS = ['blockBytesMax', 'blockTxsMax', 'txBytesMax', 'overlap', 'txWindow', 'stateCommitment']

export interface ProposeOptions {
  readonly node: string
  readonly out: string
  readonly add?: readonly string[]
  readonly remove?: readonly string[]
  readonly power?: readonly string[]
  readonly param?: readonly string[]
  readonly quorum?: number
  readonly appVersion?: number
  readonly expires: string
}

export async function proposeChange(
  options: ProposeOptions,
): Promise<{ file: ChangeFile; warning: string | undefined }> {
  const { node } = options
  const lifeMs = parseDurationMs(options.expires)
  if (!lifeMs) throw new UsageError(`--expires ${options.expires} is not a duration; use one such as 7d`)

  const chain = new Chain(
    parseGenesis(await callNode<{ chainId: string }>(node, { path: '/v1/genesis' }, 'chainId')),
  )
  const { genesis, genesisHash } = chain
  const epoch = await currentEpoch(node, chain)
  const next = nextHandover(epoch.handover, genesis.chainId, options)
  const fault = handoverFault(epoch.handover, next)
  if (fault !== undefined) throw new UsageError(`the chain could not go on so: ${fault}`)

  const warning = await checkReadiness(node, epoch.handover, next)
  const approval = { expiresAtMs: Date.now() + lifeMs, signatures: [] }
  const file: ChangeFile = { version: 1, chainId: genesis.chainId, genesisHash, epoch, next, approval }
  writeFileAtomic(options.out, jsonFileText(file))
  return { file, warning }
}

async function currentEpoch(node: string, { genesis, genesisHash }: Chain): Promise<ChangeFile['epoch']> {
  const { epoch: from, syncing } = await fetchStatus(node)
  if (from === undefined)
    throw new OperatorError(`${node} runs a version that knows no epochs; upgrade it first`)
  if (syncing)
    throw new OperatorError(
      `${node} is catching up, so its epoch may be an old one; wait, or ask another node`,
    )
  if (from === 0) return { id: genesisHash, start: null, handover: firstHandover(genesis) }

  const { epochs } = await callNode<replies.EpochsReply>(
    node,
    { path: '/v1/epochs', query: { from } },
    'epochs',
  )
  const id = String(epochs.at(-1)?.id)
  const path = `/v1/epochs/${encodeURIComponent(id)}/start`
  const { header, handover } = await callNode<replies.EpochStart>(node, { path }, 'header')
  return { id, start: header, handover: checked(handoverSchema, handover, node) }
}

function nextHandover(current: Handover, chainId: string, options: ProposeOptions): Handover {
  const validators = nextValidators(current.validators, chainId, options)
  const wasDefault = current.quorum === defaultQuorum(thresholdsOf(current).totalPower)
  const { totalPower } = thresholdsOf({ validators, quorum: 0 })
  const params = (options.param ?? []).map((text) => {
    const [name, value] = assignment('--param', text)
    if (!PARAMS.includes(name))
      throw new UsageError(`--param ${name}: there is no such parameter${suggestion(name, PARAMS)}`)
    return [name, /^\d+$/.test(value) ? Number(value) : value]
  })

  const next = {
    version: 1,
    validators,
    quorum: options.quorum ?? (wasDefault ? defaultQuorum(totalPower) : current.quorum),
    params: { ...current.params, ...Object.fromEntries(params) },
    appVersion: options.appVersion ?? current.appVersion,
    previousAppVersion: current.appVersion,
  }
  return orUsageError(() => checked(handoverSchema, next, 'the change'))
}

function nextValidators(
  current: readonly GenesisValidator[],
  chainId: string,
  options: ProposeOptions,
): GenesisValidator[] {
  const byName = new Map(current.map((member) => [member.name, member]))
  const find = (flag: string, name: string): GenesisValidator => {
    const member = byName.get(name.normalize('NFC'))
    if (member !== undefined) return member
    throw new UsageError(
      `${flag} ${name}: no validator has that name; they are ${[...byName.keys()].join(', ')}`,
    )
  }

  for (const name of options.remove ?? []) byName.delete(find('--remove', name).name)
  for (const path of options.add ?? []) {
    const { name, publicKey, power } = readEntry(path, chainId)
    if (byName.has(name))
      throw new UsageError(
        `--add ${path}: "${name}" is a validator already; to replace its key, add --remove ${name}`,
      )
    byName.set(name, { name, publicKey, power })
  }
  for (const text of options.power ?? []) {
    const [name, power] = assignment('--power', text)
    const member = find('--power', name)
    if (!/^\d+$/.test(power)) throw new UsageError(`--power ${text}: expected a whole number after the =`)
    byName.set(member.name, { ...member, power: Number(power) })
  }
  return [...byName.values()]
}

function assignment(flag: string, text: string): [string, string] {
  const [, name, value] = /^([^=]+)=(.+)$/.exec(text) ?? []
  if (name === undefined || value === undefined) throw new UsageError(`${flag} ${text}: expected NAME=VALUE`)
  return [name.trim(), value.trim()]
}
