import type { DoctorReport } from '@flexbft/tools/doctor'
import type { Command } from 'commander'
import { jsonOption, nodeOption } from '../node-flags.js'
import { print, printJson } from '../output.js'

interface DoctorFlags {
  readonly node: string
  readonly home?: string
  readonly genesis?: string
  readonly json?: boolean
}

export function doctorCommand(program: Command): void {
  program
    .command('doctor')
    .description(
      'watch a node for a few seconds and say why it, or the chain, is stuck; exits with 1 on a problem',
    )
    .addOption(nodeOption())
    .option('--home <dir>', "check this home's files too, and find the node through its config")
    .option('--genesis <file>', 'the genesis that the node should be running')
    .addOption(jsonOption())
    .action(async (flags: DoctorFlags, command: Command) => {
      const { examine } = await import('@flexbft/tools/doctor')
      const report = await examine({
        ...flags,
        isNodeDefault: command.getOptionValueSource('node') === 'default',
      })
      const healthy = report.findings.every(({ severity }) => severity !== 'problem')

      if (flags.json) printJson({ node: report.node, healthy, findings: report.findings })
      else print(...linesOf(report))
      if (!healthy) process.exitCode = 1
    })
}

function linesOf({ node, status, findings }: DoctorReport): string[] {
  const heading =
    status &&
    `${node}: ${status.chainId} at height ${status.height}, view ${status.view}, ${status.peers} peer(s)`
  const lines = findings.flatMap(({ severity, message, remedy }) => [
    '',
    `${severity}: ${message}`,
    `  ${remedy}`,
  ])
  return [
    heading ?? node,
    ...(lines.length > 0 ? lines : ['Nothing is wrong: the chain advances and every validator votes.']),
  ]
}
