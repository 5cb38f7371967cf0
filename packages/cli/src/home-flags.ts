/** The flags that name a home or override its settings. */
import { homedir } from 'node:os'
import { join, resolve } from 'node:path'
import type { Settings } from '@flexbft/node/home'
import { messageOf } from '@flexbft/node/text'
import { UsageError } from '@flexbft/tools'
import { type Command, Option } from 'commander'
import { repeated } from './flag-values.js'

export interface SettingFlags {
  readonly apiHost?: string
  readonly apiPort?: string
  readonly listen?: readonly string[]
  readonly announce?: readonly string[]
  readonly peer?: readonly string[]
  readonly bootstrap?: readonly string[]
  readonly app?: string
  readonly logLevel?: string
  readonly logFormat?: string
  readonly passphraseFile?: string
  readonly set?: readonly string[]
}

export function homeOption(): Option {
  return new Option('--home <dir>', "the node's folder")
    .env('FLEXBFT_HOME')
    .default(join(homedir(), '.flexbft'), '~/.flexbft')
}

export function addSettingFlags(command: Command): Command {
  return command
    .option('--api-host <address>', 'api.host')
    .option('--api-port <port>', 'api.port')
    .option('--listen <multiaddr>', 'p2p.listen; may be repeated', repeated)
    .option('--announce <multiaddr>', 'p2p.announce; may be repeated', repeated)
    .option('--peer <multiaddr>', 'p2p.peers; may be repeated', repeated)
    .option('--bootstrap <multiaddr>', 'p2p.bootstrap; may be repeated', repeated)
    .option('--app <path>', 'app.module')
    .option('--passphrase-file <file>', 'signer.passphrase_file')
    .option('--log-level <level>', 'log.level')
    .option('--log-format <format>', 'log.format')
    .option('--set <section.key=value>', 'any setting; may be repeated', repeated)
}

/** A path in a flag starts from the working directory, unlike one in config.toml. */
export async function settingsOfFlags(flags: SettingFlags): Promise<Settings> {
  const { mergeSettings, settingOfText } = await import('@flexbft/node/home')
  const { isBuiltInApp } = await import('@flexbft/app')
  const given: [flag: string, name: string, text: string | undefined][] = [
    ...(flags.set ?? []).map(splitAssignment),
    ['--api-host', 'api.host', flags.apiHost],
    ['--api-port', 'api.port', flags.apiPort],
    ['--listen', 'p2p.listen', flags.listen?.join(',')],
    ['--announce', 'p2p.announce', flags.announce?.join(',')],
    ['--peer', 'p2p.peers', flags.peer?.join(',')],
    ['--bootstrap', 'p2p.bootstrap', flags.bootstrap?.join(',')],
    ['--app', 'app.module', flags.app && (isBuiltInApp(flags.app) ? '' : resolve(flags.app))],
    ['--passphrase-file', 'signer.passphrase_file', flags.passphraseFile && resolve(flags.passphraseFile)],
    ['--log-level', 'log.level', flags.logLevel],
    ['--log-format', 'log.format', flags.logFormat],
  ]

  try {
    return mergeSettings(
      ...given.map(([flag, name, text]) => (text === undefined ? {} : settingOfText(name, text, flag))),
    )
  } catch (error) {
    throw new UsageError(messageOf(error))
  }
}

function splitAssignment(assignment: string): [string, string, string] {
  const [, name, text] = /^([^=]+)=(.*)$/s.exec(assignment) ?? []
  if (name === undefined || text === undefined) {
    throw new UsageError(`--set ${assignment}: expected section.key=value, such as signer.guard=false`)
  }
  return [`--set ${name}`, name.trim(), text]
}
