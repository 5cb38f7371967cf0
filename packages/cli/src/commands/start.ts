import { whenAborted } from '@flexbft/tools'
import { type Command, Option } from 'commander'
import { addSettingFlags, homeOption, type SettingFlags, settingsOfFlags } from '../home-flags.js'
import { findPassphrase } from '../passphrase.js'
import { exitSoon, stopController } from '../signals.js'

interface StartFlags extends SettingFlags {
  readonly home: string
  readonly stopWithParent?: boolean
}

export function startCommand(program: Command): void {
  const command = program.command('start').description('run one node until Ctrl-C').addOption(homeOption())
  addSettingFlags(command).addOption(new Option('--stop-with-parent').hideHelp()).action(start)
}

async function start(flags: StartFlags): Promise<void> {
  const stop = stopController()
  if (flags.stopWithParent) stopWithParent(stop)
  neverWaitForTerminal()

  try {
    const settings = await settingsOfFlags(flags)
    const { startNode } = await import('@flexbft/node')
    const node = await startNode({
      home: flags.home,
      settings,
      environment: process.env,
      ownsProcess: true,
      passphrase: () => findPassphrase(undefined, 'Passphrase of the key: '),
    })
    if (flags.stopWithParent && process.connected) process.send?.({ apiUrl: node.apiUrl }, () => {})

    void whenAborted(stop.signal).then(node.stop)
    await node.stopped
  } finally {
    exitSoon()
  }
}

/** The channel to a parent closes however the parent ends, also on SIGKILL. */
function stopWithParent(stop: AbortController): void {
  if (!process.connected) stop.abort()
  process.once('disconnect', () => stop.abort())
  process.channel?.unref()
}

/** Node blocks on writes to a terminal, so Ctrl-S or a stalled ssh session would freeze a validator. */
function neverWaitForTerminal(): void {
  const { isTTY, _handle } = process.stdout as {
    isTTY?: boolean
    _handle?: { setBlocking?(on: boolean): void }
  }
  if (isTTY) _handle?.setBlocking?.(false)
}
