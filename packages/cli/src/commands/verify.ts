import { isUtf8 } from 'node:buffer'
import type { Proved, replies } from '@flexbft/client'
import type { Genesis } from '@flexbft/core'
import { inertJson, messageOf } from '@flexbft/node/text'
import { UsageError } from '@flexbft/tools'
import type { Command } from 'commander'
import { checkpointOption } from '../node-flags.js'
import { print, printJson } from '../output.js'

interface VerifyFlags {
  readonly genesis: string
  readonly rule?: string
  readonly checkpoint?: string
  readonly json?: true
}

export function verifyCommand(program: Command): void {
  program
    .command('verify')
    .description('Check a saved reply offline; exit 0 only if it proves all that it claims')
    .argument(
      '<file>',
      'a reply of /v1/commit, /v1/txs/ID, /v1/state/KEY or /v1/evidence, or a file from flexbft culprits',
    )
    .requiredOption('--genesis <file>', "the chain's genesis, from a source that you trust")
    .option('--rule <rule>', 'the commit rule to hold it to; evidence needs none')
    .addOption(checkpointOption())
    .option('--json', 'print what is proved as JSON')
    .action(verify)
}

async function verify(file: string, flags: VerifyFlags): Promise<void> {
  const { ProofError, RuleError, ShapeError, accusedIn, verifySaved } = await import('@flexbft/client')
  const { checked, readGenesisFile, readJsonFile } = await import('@flexbft/node/files')
  const genesis = readGenesisFile(flags.genesis)
  const reply = readJsonFile(file)

  try {
    const { proved, trail } = verifySaved(reply, { genesis, rule: flags.rule, checkpoint: flags.checkpoint })
    if (flags.json) printJson({ verified: true, kind: proved.kind, ...factsOf(proved) })
    else print(...linesOf(proved, genesis, (accusation) => accusedIn(trail, accusation).name))
  } catch (error) {
    if (error instanceof RuleError) throw new UsageError(`--rule: ${error.message}`)
    if (!(error instanceof ProofError)) throw error

    let reason = error.message
    try {
      // A malformed field is worded as it is in every other file.
      if (error instanceof ShapeError) checked(error.schema, reply, '')
    } catch (worded) {
      reason = messageOf(worded)
    }
    if (flags.json) printJson({ verified: false, reason })
    throw new Error(`${file} is not proved: ${reason}`)
  }
}

function factsOf(proved: Proved): object {
  if ('evidence' in proved) {
    return { evidence: proved.evidence.map(({ type, accused, epoch }) => ({ type, accused, epoch })) }
  }

  const { rule, height, hash, timeMs } = proved.commit
  const block = { rule, height, hash, time: timeMs }
  const base64 = (bytes: Uint8Array): string => Buffer.from(bytes).toString('base64')
  switch (proved.kind) {
    case 'commit':
      return block
    case 'transaction':
      return {
        ...block,
        id: proved.id,
        payload: base64(proved.payload),
        result: proved.result,
        events: proved.events,
      }
    case 'state':
      return {
        ...block,
        key: base64(proved.key),
        value: proved.value === undefined ? null : base64(proved.value),
      }
  }
}

function linesOf(
  proved: Proved,
  { chainId }: Genesis,
  nameOf: (accusation: replies.AnyAccusation) => string,
): string[] {
  if ('evidence' in proved) {
    return proved.evidence.map((accusation) => {
      const { type, accused, epoch } = accusation
      return `proved: ${type} by validator ${accused} (${nameOf(accusation)}) of ${chainId}${epoch ? `, in epoch ${epoch.number}` : ''}`
    })
  }

  const { rule, height, hash, timeMs } = proved.commit
  const lines = [
    `proved: block ${height} of ${chainId} is committed under ${rule}`,
    `  hash     ${hash}`,
    `  time     ${new Date(timeMs).toISOString()}`,
  ]
  if (proved.kind === 'transaction') {
    lines.push(
      `  holds    ${proved.id}`,
      `  payload  ${formatBytes(proved.payload)}`,
      `  result   ${inertJson(proved.result)}`,
    )
  }
  if (proved.kind === 'state') {
    lines.push(
      `  key      ${formatBytes(proved.key)}`,
      `  value    ${proved.value ? formatBytes(proved.value) : 'absent'}`,
    )
  }
  return lines
}

function formatBytes(bytes: Uint8Array): string {
  return isUtf8(bytes)
    ? JSON.stringify(Buffer.from(bytes).toString())
    : `0x${Buffer.from(bytes).toString('hex')}`
}
