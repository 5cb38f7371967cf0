/** A whole examination: the home's files if one is named, then the running node. */
import { existsSync } from 'node:fs'
import { Chain } from '@flexbft/core'
import { diagnose, problem, toReply, unavailable, warning } from '@flexbft/node/diagnosis'
import { readGenesisFile } from '@flexbft/node/files'
import { type Home, httpUrl, isReadableByOthers, readHome } from '@flexbft/node/home'
import type { replies } from '@flexbft/replies'
import { ReplyError, UnreachableError } from '../remote/call.js'
import { observe } from './observe.js'

type Finding = replies.Problem

export interface DoctorOptions {
  readonly node: string
  /** Whether `node` is only the default, which a home's own address replaces. */
  readonly isNodeDefault: boolean
  readonly home?: string | undefined
  readonly genesis?: string | undefined
}

export interface DoctorReport {
  readonly node: string
  readonly findings: readonly Finding[]
  readonly status?: replies.StatusReply
}

export async function examine(options: DoctorOptions): Promise<DoctorReport> {
  const home = options.home === undefined ? undefined : readHome(options.home, process.env)
  const node = home !== undefined && options.isNodeDefault ? apiUrlOf(home) : options.node
  const expected = options.genesis === undefined ? home?.chain : new Chain(readGenesisFile(options.genesis))
  const ofHome = home === undefined ? [] : [...homeFindings(home)]

  try {
    const observation = await observe(node)
    const { status } = observation
    const ofNode = status.problems ?? diagnose(observation)
    return {
      node,
      status,
      findings: [...genesisFindings(expected, status), ...ofNode, ...ofHome].map(toReply),
    }
  } catch (error) {
    return { node, findings: [findingOfFailure(error), ...ofHome].map(toReply) }
  }
}

function apiUrlOf({ config: { api } }: Home): string {
  return httpUrl({ '0.0.0.0': '127.0.0.1', '::': '::1' }[api.host] ?? api.host, api.port)
}

function findingOfFailure(error: unknown): Finding {
  if (error instanceof UnreachableError) {
    return problem(
      'unreachable',
      error.message,
      'If it was running, the last line of its output says why it stopped.',
    )
  }
  if (error instanceof ReplyError && error.status === 503) return unavailable(error.message)
  throw error
}

function* genesisFindings(expected: Chain | undefined, status: replies.StatusReply): Generator<Finding> {
  if (expected === undefined || expected.genesisHash === status.genesisHash) return
  yield problem(
    'other-genesis',
    `The node runs ${status.chainId} with genesis ${status.genesisHash}, not ${expected.genesis.chainId} with ${expected.genesisHash}.`,
    'Check that --node names the right node. If it does, give it the right genesis.json and a new data folder.',
  )
}

function* homeFindings({ paths, config }: Home): Generator<Finding> {
  for (const path of [paths.validatorKey, paths.identityKey]) {
    if (existsSync(path) && isReadableByOthers(path))
      yield warning('key-mode', `Other users can read ${path}.`, 'Run chmod 600 on it.')
  }
  if (existsSync(paths.validatorKey) && !config.signer.guard) {
    yield warning(
      'guard-off',
      'signer.guard is off, so lost data or a second copy of this home can make its key sign twice.',
      'Set signer.guard = true.',
    )
  }
}
