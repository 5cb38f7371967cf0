import { basename, dirname, resolve } from 'node:path'
import { isBuiltInApp } from '@flexbft/app'
import { writeFolderAtomic } from '@flexbft/node/files'
import type { TestnetPlan } from '@flexbft/node/home'
import { DEFAULT_BASE_PORT, DEFAULT_VALIDATORS, type DEPLOY_TARGETS } from '../limits.js'
import { type NetworkOptions, planNetwork } from '../testnet/network.js'
import { UsageError } from '../usage-error.js'
import { APP_FOLDER, type DeployTarget } from './deployment.js'

type TargetName = (typeof DEPLOY_TARGETS)[number]

const TARGETS: Record<TargetName, () => Promise<DeployTarget>> = {
  compose: async () => (await import('./compose.js')).compose,
  systemd: async () => (await import('./systemd.js')).systemd,
  kubernetes: async () => (await import('./kubernetes.js')).kubernetes,
}

export interface TestnetOptions extends NetworkOptions {
  readonly out: string
  readonly deploy?: TargetName
  readonly image?: string
}

/** Writes the testnet and its deployment files, all or nothing. `steps` say how to start it. */
export async function writeTestnet(
  options: TestnetOptions,
  defaultImage: string,
): Promise<{ plan: TestnetPlan; steps?: string[] }> {
  const target = options.deploy && (await TARGETS[options.deploy]())
  if (options.image !== undefined && target?.hostOf === undefined) {
    throw new UsageError('--image goes with --deploy compose or --deploy kubernetes')
  }
  if (target === undefined) {
    const plan = await planNetwork(options)
    plan.write(options.out)
    return { plan }
  }

  const module = options.app === undefined || isBuiltInApp(options.app) ? undefined : resolve(options.app)
  const settings = { ...target.settings, app: { module: module && `${APP_FOLDER}/${basename(module)}` } }
  const plan = await planNetwork({ ...options, hosts: hostsOf(options, target) }, settings)

  const deployment = { plan, image: options.image ?? defaultImage, appFolder: module && dirname(module) }
  writeFolderAtomic(resolve(options.out), (folder) => {
    plan.write(folder)
    target.write({ ...deployment, folder })
  })
  return { plan, steps: target.steps({ ...deployment, folder: options.out }) }
}

function hostsOf(options: TestnetOptions, { hostOf }: DeployTarget): readonly string[] | undefined {
  if (hostOf === undefined) return options.hosts
  if (options.hosts !== undefined) {
    throw new UsageError(`--deploy ${options.deploy} names the hosts itself; leave out --hosts`)
  }

  const length =
    (options.powers?.length ?? options.validators ?? DEFAULT_VALIDATORS) + (options.observers ?? 0)
  if ((options.basePort ?? DEFAULT_BASE_PORT) + 2 * length > 65_536) {
    throw new UsageError(`${length} nodes would need ports past 65535; choose a lower --base-port`)
  }
  return Array.from({ length }, (_, index) => hostOf(index))
}
