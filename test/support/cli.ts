/** Runs the built program, dist/cli.js. `npm test` builds it; `npm run build` does so alone. */
import { spawn } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { own } from './scope.js'
import { Hopeless, waitFor } from './wait.js'

export const ROOT = fileURLToPath(new URL('../..', import.meta.url))
export const CLI = `${ROOT}dist/cli.js`

const OUTPUT_CHARACTERS_MAX = 8 * 1024 * 1024
const REPORT_LINES = 40

/** A running program and all that it has printed. */
export class Program {
  stdout = ''
  stderr = ''
  running = true
  child
  /** Resolves with `{ code, signal, stdout, stderr }`. */
  exited

  /** `nodeArgs` go to Node itself. `ipc` opens the channel that `start --stop-with-parent` watches. */
  constructor(
    args,
    {
      env = {},
      cwd = ROOT,
      input = '',
      script = CLI,
      execPath = process.execPath,
      nodeArgs = [],
      ipc = false,
    } = {},
  ) {
    const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('FLEXBFT_'))
    this.child = spawn(execPath, [...nodeArgs, script, ...args.map(String)], {
      cwd,
      env: { ...Object.fromEntries(inherited), ...env },
      stdio: ['pipe', 'pipe', 'pipe', ...(ipc ? ['ipc'] : [])],
    })
    this.child.stdin.on('error', () => {}).end(input)
    for (const stream of ['stdout', 'stderr']) {
      this.child[stream].setEncoding('utf8').on('data', (text) => {
        this[stream] += text
        if (this[stream].length > OUTPUT_CHARACTERS_MAX)
          this[stream] = this[stream].slice(-OUTPUT_CHARACTERS_MAX / 2)
      })
    }
    this.exited = new Promise((resolve) => {
      this.child.once('close', (code, signal) => {
        this.running = false
        resolve({ code, signal, stdout: this.stdout, stderr: this.stderr })
      })
    })
    own(
      () => this.stop('SIGKILL'),
      () => `--- flexbft ${args.join(' ')}\n${this.tail()}`,
    )
  }

  get pid() {
    return this.child.pid
  }

  stop(signal = 'SIGTERM') {
    this.child.kill(signal)
    return this.exited
  }

  /** Resolves with the match. */
  waitForOutput(pattern, { stream = 'stdout', ...options } = {}) {
    const condition = () => {
      const match = pattern.exec(this[stream])
      if (match === null && !this.running)
        throw new Hopeless(`it ended before printing ${pattern}:\n${this.tail()}`)
      return match
    }
    return waitFor(`output that matches ${pattern}`, condition, options)
  }

  tail() {
    const lines = (this.stdout + this.stderr).trimEnd().split('\n').slice(-REPORT_LINES)
    return lines.map((line) => line.slice(0, 400)).join('\n')
  }
}

export function spawnCli(args, options = {}) {
  return new Program(args, options)
}

/** Resolves with `{ code, signal, stdout, stderr }`, whatever the code. */
export function runCli(args, options = {}) {
  return new Program(args, options).exited
}

/** Runs a command with `--json`, demands success and parses what it prints. */
export async function cliJson(args, options = {}) {
  const { code, stdout, stderr } = await runCli([...args, '--json'], options)
  if (code !== 0) throw new Error(`flexbft ${args.join(' ')} exited with ${code}: ${stderr}`)
  return JSON.parse(stdout)
}
