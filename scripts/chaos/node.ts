import { type ChildProcess, spawn } from 'node:child_process'
import { once } from 'node:events'
import { closeSync, openSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import type { replies } from '@flexbft/replies'
import { run } from '../netns/ip.js'
import type { Host } from '../netns/lan.js'
import { WAIT_MS_MAX, within } from './wait.js'

export const CLI = fileURLToPath(new URL('../../dist/cli.js', import.meta.url))

const APP = fileURLToPath(new URL('faulty-app.ts', import.meta.url))
const CLOCK = new URL('stepped-clock.mjs', import.meta.url).href

const API_PORT = 7700
const REQUEST_MS_MAX = 10_000
/** Linux counts CPU time in these in /proc. */
const TICK_MS = 10

export interface Usage {
  readonly rssBytes: number
  readonly peakBytes: number
  readonly cpuMs: number
}

/** From the start of the process until it serves its chain. */
export interface Start extends Usage {
  readonly height: number
  readonly wallMs: number
}

/** One home on one host, and the process that runs it. */
export class ChaosNode {
  readonly url: string
  readonly logPath: string
  readonly starts: Start[] = []
  /** Ends that nobody asked for, and unclean ones. */
  readonly mishaps: string[] = []
  peakBytes = 0
  private readonly clockPath: string
  private readonly endBlockPath: string
  private child: ChildProcess | undefined
  private isStopping = false

  constructor(
    readonly name: string,
    readonly home: string,
    readonly host: Host,
  ) {
    this.url = `http://${host.controlAddress}:${API_PORT}`
    this.logPath = `${home}.log`
    this.clockPath = `${home}.clock`
    this.endBlockPath = `${home}.end-block`
  }

  async start(): Promise<Start> {
    const flags = [
      '--home',
      this.home,
      '--api-host',
      this.host.controlAddress,
      '--set',
      'api.requests_per_second=0',
      '--set',
      `app.module=${APP}`,
    ]
    this.setEndBlockThrows(false)
    const log = openSync(this.logPath, 'a')
    const startedAtMs = performance.now()
    this.isStopping = false
    this.child = spawn(...this.host.command(process.execPath, ['--import', CLOCK, CLI, 'start', ...flags]), {
      stdio: ['ignore', log, log],
      env: { ...process.env, CHAOS_CLOCK_FILE: this.clockPath, CHAOS_END_BLOCK_FILE: this.endBlockPath },
    })
    this.child.once('exit', (code, signal) => {
      this.child = undefined
      if (!this.isStopping) this.mishaps.push(`ended by itself, with ${signal ?? `code ${code}`}`)
    })
    closeSync(log)

    let height: number | undefined
    const isSettled = async (): Promise<boolean> => {
      height = (await this.status())?.height
      return height !== undefined || this.child === undefined
    }
    await within(WAIT_MS_MAX, isSettled, 100)

    const usage = this.usage()
    if (height === undefined || usage === undefined)
      throw new Error(`${this.name} did not start; see ${this.logPath}`)
    const start = { ...usage, height, wallMs: Math.round(performance.now() - startedAtMs) }
    this.starts.push(start)
    return start
  }

  async stop(signal: 'SIGKILL' | 'SIGTERM'): Promise<void> {
    if (this.child === undefined) return
    this.usage()
    this.isStopping = true
    this.child.kill(signal)
    const [code] = await once(this.child, 'exit')
    if (signal === 'SIGTERM' && code !== 0) this.mishaps.push(`answered SIGTERM with code ${code}`)
  }

  signal(signal: 'SIGSTOP' | 'SIGCONT'): void {
    this.child?.kill(signal)
  }

  /** It holds over a restart. */
  setClockOffset(offsetMs: number): void {
    writeFileSync(this.clockPath, String(offsetMs))
  }

  /** It ends with the process, since a node rightly refuses to start with an app that fails its stored blocks. */
  setEndBlockThrows(throws: boolean): void {
    if (throws) writeFileSync(this.endBlockPath, '')
    else rmSync(this.endBlockPath, { force: true })
  }

  /** For the running process, if there is one. Undefined gives it this script's limit again. */
  async setFileLimit(count: number | undefined): Promise<void> {
    if (this.child === undefined) return
    const limit = count ?? /^Max open files +(\S+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1]
    await run('prlimit', ['--pid', String(this.child.pid), `--nofile=${limit}:`])
  }

  /** The kernel's figures, not the node's own. Undefined while it is down. */
  usage(): Usage | undefined {
    if (this.child === undefined) return undefined
    const status = readFileSync(`/proc/${this.child.pid}/status`, 'utf8')
    const stat = readFileSync(`/proc/${this.child.pid}/stat`, 'utf8')
      .replace(/^.*\) /s, '')
      .split(' ')
    const bytesOf = (field: string): number =>
      1024 * Number(new RegExp(`${field}:\\s*(\\d+)`).exec(status)?.[1])

    const [rssBytes, peakBytes] = [bytesOf('VmRSS'), bytesOf('VmHWM')]
    if (Number.isNaN(rssBytes)) return undefined
    this.peakBytes = Math.max(this.peakBytes, peakBytes)
    return { rssBytes, peakBytes, cpuMs: TICK_MS * (Number(stat[11]) + Number(stat[12])) }
  }

  async get<T>(path: string, timeoutMs = REQUEST_MS_MAX): Promise<T> {
    const reply = await fetch(this.url + path, {
      headers: { connection: 'close' },
      signal: AbortSignal.timeout(timeoutMs),
    })
    if (!reply.ok)
      throw new Error(`${this.name} answered ${path} with ${reply.status}: ${await reply.text()}`)
    return (await reply.json()) as T
  }

  /** Undefined while it does not answer. */
  status(timeoutMs?: number): Promise<replies.StatusReply | undefined> {
    return this.get<replies.StatusReply>('/v1/status', timeoutMs).catch(() => undefined)
  }
}
