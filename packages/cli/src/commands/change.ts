import type { ProposeOptions } from '@flexbft/tools/change'
import type { Command } from 'commander'
import { repeated, wholeNumber } from '../flag-values.js'
import { homeOption } from '../home-flags.js'
import { jsonOption, nodeOption } from '../node-flags.js'
import { print, printJson } from '../output.js'
import { passphraseSource } from '../passphrase.js'

interface SignFlags {
  readonly home: string
  readonly yes?: boolean
  readonly passphraseFile?: string
}

export function changeCommand(program: Command): void {
  const change = program
    .command('change')
    .description("change a running chain's validators, quorum, parameters or app version")

  change
    .command('propose')
    .description('write an unsigned change for the current epoch, and say what it would do')
    .addOption(nodeOption())
    .requiredOption('--out <file>', 'a new file for the change')
    .option('--add <entry>', 'add the validator in this file from flexbft entry; may be repeated', repeated)
    .option('--remove <name>', 'remove a validator; may be repeated', repeated)
    .option('--power <name=power>', "set a validator's power; may be repeated", repeated)
    .option('--param <name=value>', 'set a parameter of the chain; may be repeated', repeated)
    .option(
      '--quorum <qr>',
      'the new quorum (default: as now, or the new default if it is the default)',
      wholeNumber(1),
    )
    .option('--app-version <n>', 'the version of the app to run from then on', wholeNumber(1))
    .option('--expires <duration>', 'how long it may take to be signed and submitted', '7d')
    .action(propose)

  change
    .command('sign')
    .description("add a validator's signature to a change, whether or not its node is running")
    .argument('<file>', 'the change')
    .addOption(homeOption())
    .option('--yes', 'do not ask first')
    .option(
      '--passphrase-file <file>',
      "a file that holds the key's (default: FLEXBFT_PASSPHRASE, or a prompt)",
    )
    .action(sign)

  change
    .command('submit')
    .description(
      'merge the signatures of copies of one change, submit it, and wait until the new epoch has begun',
    )
    .argument('<file...>', 'the signed copies')
    .addOption(nodeOption())
    .option('--timeout <duration>', 'how long to wait', '60s')
    .addOption(jsonOption())
    .action(submit)
}

async function propose(flags: ProposeOptions): Promise<void> {
  const { describeChange, proposeChange } = await import('@flexbft/tools/change')
  const { file, warning } = await proposeChange(flags)
  print(
    ...describeChange(file),
    '',
    ...(warning === undefined ? [] : [`Warning: ${warning}`, '']),
    `Give ${flags.out} to the operators of both sets, to sign with flexbft change sign.`,
  )
}

async function sign(path: string, { home, yes, passphraseFile }: SignFlags): Promise<void> {
  const { describeChange, describeSignatures, signChange } = await import('@flexbft/tools/change')
  const { file, name } = await signChange(
    path,
    home,
    passphraseSource(passphraseFile),
    async (unsigned, signer) => {
      print(...describeChange(unsigned), '')
      return yes || !process.stdin.isTTY || agrees(`Sign it as ${signer}? [y/N] `)
    },
  )
  print(`Signed as ${name}.`, ...describeSignatures(file))
}

async function submit(
  paths: string[],
  flags: { node: string; timeout: string; json?: boolean },
): Promise<void> {
  const { describeSignatures, submitChange } = await import('@flexbft/tools/change')
  const { inert } = await import('@flexbft/node/text')
  const { file, epoch } = await submitChange(paths, flags, (text) =>
    process.stderr.write(`flexbft: ${inert(text)}\n`),
  )
  if (flags.json) return printJson(epoch)
  print(
    ...describeSignatures(file),
    `Epoch ${epoch.number} begins at height ${epoch.startHeight}. Its id is ${epoch.id}.`,
  )
}

async function agrees(question: string): Promise<boolean> {
  const { createInterface } = await import('node:readline/promises')
  const lines = createInterface({ input: process.stdin, output: process.stderr })
  try {
    return /^y(es)?$/i.test((await lines.question(question)).trim())
  } finally {
    lines.close()
  }
}
