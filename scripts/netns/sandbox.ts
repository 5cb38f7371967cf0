/**
 * Runs a script as process 1 of new network, mount and process namespaces. It has no route to anywhere, and
 * however it ends, the kernel removes every process, link and namespace that it made.
 *
 *     if (!isSandboxed()) process.exit(await runSandboxed(import.meta.url, process.argv.slice(2)))
 *     const lan = await Lan.create(4)
 *     ...
 *     process.exit(0)
 */
import { spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { createRequire } from 'node:module'
import { fileURLToPath, pathToFileURL } from 'node:url'

export const EXIT_INTERRUPTED = 130

const SANDBOX_VARIABLE = 'NETNS_SANDBOX'
const ENVIRONMENT = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin`, [SANDBOX_VARIABLE]: '1' }

const NEEDS = {
  hosts: [
    'iproute2',
    'ip netns add x0 && ip link add x1 type bridge && ip link add x2 type veth peer name x3',
  ],
  loss: ['nftables', 'nft add table inet a'],
  delay: ['vde-switch and vde-wirefilter', 'which vde_switch wirefilter && ip tuntap add x0 mode tap'],
} as const

export function isSandboxed(): boolean {
  return process.pid === 1 && process.env[SANDBOX_VARIABLE] === '1'
}

/** Why this machine cannot do these things, if it cannot. `loss` covers partitions. */
export function sandboxFault(...needs: (keyof typeof NEEDS)[]): string | undefined {
  if (process.platform !== 'linux') return 'network namespaces need Linux'

  for (const [packages, probe] of needs.map((need) => NEEDS[need])) {
    const { status, stderr, error } = spawnSync('unshare', unshared('sh', '-c', probe), { env: ENVIRONMENT })
    const cause = error?.message ?? (String(stderr).trim().split('\n')[0] || 'a program is missing')
    if (status !== 0) return `${cause}; it takes ${packages}, and the right to make namespaces`
  }
  return undefined
}

/** Resolves with the script's exit code. The script must end with `process.exit`. */
export async function runSandboxed(scriptUrl: string, args: readonly string[]): Promise<number> {
  const tsx = pathToFileURL(createRequire(import.meta.url).resolve('tsx')).href
  const command = [process.execPath, '--import', tsx, fileURLToPath(scriptUrl), ...args]
  // In a session of its own, so that Ctrl-C reaches this process alone.
  const child = spawn('unshare', unshared(...command), {
    env: ENVIRONMENT,
    stdio: ['pipe', 'inherit', 'inherit'],
    detached: true,
  })

  const interrupt = (): void => void child.stdin.destroy()
  process.on('SIGINT', interrupt).on('SIGTERM', interrupt)
  const [code] = await once(child, 'exit')
  process.off('SIGINT', interrupt).off('SIGTERM', interrupt)
  return code ?? 1
}

/** A private /run keeps the names of the namespaces inside, too. */
function unshared(...command: string[]): string[] {
  const user = process.getuid?.() === 0 ? [] : ['--user', '--map-root-user']
  const flags = [...user, '--net', '--mount', '--pid', '--fork', '--kill-child', '--mount-proc']
  return [...flags, 'sh', '-c', 'mount -t tmpfs none /run && exec "$@"', 'sh', ...command]
}

// The pipe from the parent closes however the parent ends, also on SIGKILL.
if (isSandboxed()) process.stdin.on('end', () => process.exit(EXIT_INTERRUPTED)).resume()
