import { type ChildProcess, fork } from 'node:child_process'
import { closeSync, openSync, statSync } from 'node:fs'
import { basename, join } from 'node:path'
import { OperatorError } from '@flexbft/node/text'

const STOP_MS_MAX = 10_000
const STDERR_CHARACTERS_MAX = 4096

/** Variables that can be right for only one node, or that would hide the log. */
const NOT_INHERITED = ['FLEXBFT_API_PORT', 'FLEXBFT_P2P_LISTEN', 'FLEXBFT_P2P_ANNOUNCE', 'FLEXBFT_P2P_PEERS']

/** `flexbft start` in a child process, which stops by itself if this process dies. */
export class NodeProcess {
  readonly name: string
  readonly logPath: string
  /** Where this run's lines begin in the log. */
  readonly logOffset: number
  /** The API's URL. Rejects, in the node's own words, if it ends first. */
  readonly started: Promise<string>
  /** Why it ended. */
  readonly ended: Promise<string>
  private readonly child: ChildProcess

  /** `flags` are more arguments for `flexbft start`. `script` is a build's `cli.js`, if not this program. */
  constructor(
    readonly home: string,
    flags: readonly string[] = [],
    script?: string,
  ) {
    this.name = basename(home)
    this.logPath = join(home, 'node.log')
    this.logOffset = statSync(this.logPath, { throwIfNoEntry: false })?.size ?? 0
    this.child = spawnNode(['--home', home, '--stop-with-parent', ...flags], this.logPath, script)
    this.ended = endOf(this.child)
    this.started = new Promise((resolve, reject) => {
      this.child.once('message', (message) => resolve((message as { apiUrl: string }).apiUrl))
      void this.ended.then((cause) => reject(new OperatorError(`${this.name}: ${cause}`)))
    })
    // A caller that stops the node early has no use for this.
    this.started.catch(() => {})
  }

  get pid(): number | undefined {
    return this.child.pid
  }

  async stop(): Promise<void> {
    const timer = setTimeout(() => this.child.kill('SIGKILL'), STOP_MS_MAX)
    // Someone may have paused it to see what the chain does.
    if (process.platform !== 'win32') this.child.kill('SIGCONT')
    this.child.kill('SIGTERM')
    await this.ended
    clearTimeout(timer)
  }
}

function spawnNode(args: readonly string[], logPath: string, script: string | undefined): ChildProcess {
  const inherited = Object.entries(process.env).filter(([name]) => !NOT_INHERITED.includes(name))
  const env = { FLEXBFT_LOG_FORMAT: 'text', ...Object.fromEntries(inherited) }
  const log = openSync(logPath, 'a')
  try {
    // This program's own flags for Node, such as a loader, are not for another.
    const execArgv = script === undefined ? process.execArgv : []
    return fork(script ?? process.argv[1] ?? '', ['start', ...args], {
      env,
      execArgv,
      stdio: ['ignore', log, 'pipe', 'ipc'],
    })
  } finally {
    closeSync(log)
  }
}

function endOf(child: ChildProcess): Promise<string> {
  let stderr = ''
  child.stderr?.setEncoding('utf8').on('data', (text: string) => {
    stderr = (stderr + text).slice(-STDERR_CHARACTERS_MAX)
  })

  return new Promise((resolve) => {
    child.on('error', (error) => resolve(error.message))
    child.once('close', (code, signal) => {
      const lastError = [...stderr.matchAll(/^flexbft: (.*)$/gm)].at(-1)?.[1]
      resolve(lastError ?? (signal === null ? `it exited with code ${code}` : `it was killed by ${signal}`))
    })
  })
}
