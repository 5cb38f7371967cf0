/**
 * Delays one link in user space, because many kernels lack netem:
 *
 *     link - side bridge - tap - vde_switch - wirefilter - tap - the network's bridge
 */
import { type ChildProcess, spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, mkdtempSync, rmSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { ip } from './ip.js'

const START_MS_MAX = 20_000

export interface Delay {
  /** Each way. A packet between two delayed hosts waits on both links. */
  readonly delayMs: number
  readonly jitterMs?: number
}

export interface DelayLine {
  remove(): Promise<void>
}

export async function insertDelayLine(link: string, bridge: string, delay: Delay): Promise<DelayLine> {
  const [side, near, far] = [`${link}-br`, `${link}-a`, `${link}-b`]
  const folder = mkdtempSync('/run/vde-')
  await ip([
    `link add ${side} up type bridge`,
    `tuntap add ${near} mode tap`,
    `tuntap add ${far} mode tap`,
    `link set ${near} master ${side} up`,
    `link set ${far} master ${bridge} up`,
  ])

  const hub = start('vde_switch', ['--hub', '--tap', near, '--sock', `${folder}/hub`])
  await until(hub, () => existsSync(`${folder}/hub/ctl`))
  const wait = `${delay.delayMs}${delay.jitterMs ? `+${delay.jitterMs}` : ''}`
  const filter = start('wirefilter', [
    '-v',
    `${folder}/hub:tap://${far}`,
    '-d',
    wait,
    '--mgmt',
    `${folder}/mgmt`,
  ])
  await until(filter, () => existsSync(`${folder}/mgmt`))
  await ip([`link set ${link} master ${side}`])

  return {
    async remove(): Promise<void> {
      await ip([`link set ${link} master ${bridge}`, `link set ${far} nomaster`])
      for (const child of [filter, hub]) {
        if (hasEnded(child)) throw new Error(`${child.spawnfile} ended while it was delaying ${link}`)
        child.kill('SIGKILL')
        await once(child, 'exit')
      }
      await ip([side, near, far].map((name) => `link del ${name}`))
      rmSync(folder, { recursive: true })
    },
  }
}

/** Both programs end when their input does, so it is left open. */
function start(program: string, args: readonly string[]): ChildProcess {
  return spawn(program, args, { stdio: ['pipe', 'ignore', 'ignore'] })
}

function hasEnded({ exitCode, signalCode }: ChildProcess): boolean {
  return exitCode !== null || signalCode !== null
}

async function until(child: ChildProcess, isUp: () => boolean): Promise<void> {
  const deadlineMs = performance.now() + START_MS_MAX
  while (!isUp()) {
    if (hasEnded(child) || performance.now() > deadlineMs) throw new Error(`${child.spawnfile} did not start`)
    await sleep(10)
  }
}
