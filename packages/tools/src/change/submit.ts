import { setTimeout as sleep } from 'node:timers/promises'
import { hashHandover, mergeApprovals, parseDurationMs, parseGenesis, required } from '@flexbft/core'
import { OperatorError } from '@flexbft/node/text'
import type { replies } from '@flexbft/replies'
import { callNode, ReplyError } from '../remote/call.js'
import { fetchStatus } from '../remote/status.js'
import { UsageError } from '../usage-error.js'
import { type ChangeFile, checkChain, epochNumberIn, readChangeFile, signedChangeOf } from './change-file.js'
import { describeSignatures } from './describe.js'
import { checkReadiness } from './readiness.js'

const POLL_MS = 100

/** Merges the signatures of copies of one change, and resolves with the epoch that it begins. */
export async function submitChange(
  paths: readonly string[],
  { node, timeout }: { readonly node: string; readonly timeout: string },
  warn: (text: string) => void,
): Promise<{ file: ChangeFile; epoch: replies.EpochSummary }> {
  const timeoutMs = parseDurationMs(timeout)
  if (timeoutMs === undefined)
    throw new UsageError(`--timeout ${timeout} is not a duration; use one such as 60s`)
  const file = merge(paths)
  const genesis = parseGenesis(await callNode<{ chainId: string }>(node, { path: '/v1/genesis' }, 'chainId'))
  checkChain(required(paths[0], 'a file'), file, genesis)

  const from = epochNumberIn(file) + 1
  const isLate = ((await fetchStatus(node)).epoch ?? 0) >= from
  const warning = isLate ? undefined : await checkReadiness(node, file.epoch.handover, file.next)
  if (warning !== undefined) warn(warning)
  const post = {
    body: Buffer.from(JSON.stringify(signedChangeOf(file))),
    headers: { 'content-type': 'application/json' },
  }
  await callNode<{ ok: true }>(node, { path: '/v1/changes', post }, 'ok').catch((error) => {
    if (!(error instanceof ReplyError && error.status === 422)) throw error
    throw new OperatorError([`${error.message}.`, ...describeSignatures(file)].join(' '))
  })

  for (const endMs = performance.now() + timeoutMs; performance.now() < endMs; await sleep(POLL_MS)) {
    const call = { path: '/v1/epochs', query: { from, limit: 1 } }
    const [epoch] = (await callNode<replies.EpochsReply>(node, call, 'epochs')).epochs
    if (epoch === undefined) continue
    const path = `/v1/epochs/${encodeURIComponent(epoch.id)}/start`
    const { header } = await callNode<replies.EpochStart>(node, { path }, 'header')
    if (header.closing?.handoverHash === hashHandover(file.next)) return { file, epoch }
    throw new OperatorError(`another handover has ended epoch ${from - 1} first; propose the change anew`)
  }
  throw new OperatorError(
    `the change has not taken effect within ${timeout}, but it still may; run flexbft doctor`,
  )
}

function merge(paths: readonly string[]): ChangeFile {
  const nameOf = ({ epoch, next, approval }: ChangeFile): string =>
    `${epoch.id} ${hashHandover(next)} ${approval.expiresAtMs}`
  const files = paths.map(readChangeFile)
  const first = required(files[0], 'a file')
  const other = files.findIndex((file) => nameOf(file) !== nameOf(first))
  if (other >= 0)
    throw new OperatorError(
      `${paths[other]} and ${paths[0]} are different changes; all must sign copies of one file`,
    )
  return { ...first, approval: files.map(({ approval }) => approval).reduce(mergeApprovals) }
}
