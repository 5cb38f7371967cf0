/** `flexbft testnet --deploy`. */
import { basename, dirname, resolve } from 'node:path'
import type { TestnetPlan } from '@flexbft/node/home'
import { type Command, InvalidArgumentError, Option } from 'commander'
import manifest from '../../package.json' with { type: 'json' }
import { DEFAULT_BASE_PORT, DEFAULT_VALIDATORS, type NetworkFlags, planOfFlags } from '../network-flags.js'
import { UsageError } from '../usage.js'
import { APP_FOLDER, type Target } from './deployment.js'

const TARGETS = {
  compose: async (): Promise<Target> => (await import('./compose.js')).compose,
  systemd: async (): Promise<Target> => (await import('./systemd.js')).systemd,
  kubernetes: async (): Promise<Target> => (await import('./kubernetes.js')).kubernetes,
}

/** With `localhost`, a missing image is never fetched from a public registry under someone else's name. */
const DEFAULT_IMAGE = `localhost/flexbft:${manifest.version}`

export interface DeployFlags extends NetworkFlags {
  readonly out: string
  readonly deploy?: keyof typeof TARGETS
  readonly image?: string
}

export function addDeployFlags(command: Command): Command {
  return command
    .addOption(
      new Option('--deploy <target>', 'also write the files that run it').choices(Object.keys(TARGETS)),
    )
    .option('--image <name>', `the image, for compose and kubernetes (default: ${DEFAULT_IMAGE})`, imageName)
}

/** Writes the testnet and its deployment files, all or nothing. `steps` say how to start it. */
export async function writeDeployed(flags: DeployFlags): Promise<{ plan: TestnetPlan; steps?: string[] }> {
  const target = flags.deploy && (await TARGETS[flags.deploy]())
  if (flags.image !== undefined && target?.hostOf === undefined) {
    throw new UsageError('--image goes with --deploy compose or --deploy kubernetes')
  }
  if (target === undefined) {
    const plan = await planOfFlags(flags)
    plan.write(flags.out)
    return { plan }
  }

  const { isBuiltInApp } = await import('../app-flag.js')
  const { writeFolderAtomic } = await import('@flexbft/node/files')
  const module = flags.app === undefined || isBuiltInApp(flags.app) ? undefined : resolve(flags.app)
  const settings = { ...target.settings, app: { module: module && `${APP_FOLDER}/${basename(module)}` } }
  const plan = await planOfFlags({ ...flags, hosts: hostsOf(flags, target) }, settings)

  const deployment = { plan, image: flags.image ?? DEFAULT_IMAGE, appFolder: module && dirname(module) }
  writeFolderAtomic(resolve(flags.out), (folder) => {
    plan.write(folder)
    target.write({ ...deployment, folder })
  })
  return { plan, steps: target.steps({ ...deployment, folder: flags.out }) }
}

function hostsOf(flags: DeployFlags, { hostOf }: Target): readonly string[] | undefined {
  if (hostOf === undefined) return flags.hosts
  if (flags.hosts !== undefined) {
    throw new UsageError(`--deploy ${flags.deploy} names the hosts itself; leave out --hosts`)
  }

  const length = (flags.powers?.length ?? flags.validators ?? DEFAULT_VALIDATORS) + (flags.observers ?? 0)
  if ((flags.basePort ?? DEFAULT_BASE_PORT) + 2 * length > 65_536) {
    throw new UsageError(`${length} nodes would need ports past 65535; choose a lower --base-port`)
  }
  return Array.from({ length }, (_, index) => hostOf(index))
}

function imageName(text: string): string {
  if (/^[a-z\d][\w.:/@-]{0,511}$/i.test(text)) return text
  throw new InvalidArgumentError('Expected an image such as registry.example.org/flexbft:1.0.')
}
