import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { required } from '@flexbft/core'
import { writeFileAtomic } from '@flexbft/node/files'
import { homePaths } from '@flexbft/node/home'
import { OperatorError, shellWord } from '@flexbft/node/text'
import { APP_FOLDER, type Deployment, type DeployTarget } from './deployment.js'
import { CONFIG_MAP, LABELS, podOf, SECRET } from './pod.js'
import { yamlText } from './yaml-text.js'

const STATEFUL_SET = 'flexbft'
const PEER_SERVICE = 'flexbft-peers'
/** Kubernetes's own limit. */
const CONFIG_MAP_BYTES_MAX = 1024 * 1024

export const kubernetes: DeployTarget = {
  // Names without a namespace, so that the manifests work in any.
  hostOf: (index) => `${STATEFUL_SET}-${index}.${PEER_SERVICE}`,
  settings: { api: { host: '0.0.0.0' } },

  write(deployment): void {
    const manifests = join(deployment.folder, 'kubernetes')
    writeFileAtomic(join(manifests, 'config.yaml'), yamlText(configMapOf(deployment)))
    writeFileAtomic(join(manifests, 'keys.yaml'), yamlText(secretOf(deployment)), { mode: 0o600 })
    writeFileAtomic(join(manifests, 'nodes.yaml'), yamlText(...workloadOf(deployment)))
  },

  steps({ folder, appFolder }): string[] {
    const manifests = join(folder, 'kubernetes')
    return [
      `Start them with: kubectl apply --server-side -f ${shellWord(manifests)}`,
      `${join(manifests, 'keys.yaml')} holds every private key; keep it out of version control.`,
      ...(appFolder ? [`The image must hold a copy of ${appFolder} at ${APP_FOLDER}.`] : []),
    ]
  },
}

function resource(apiVersion: string, kind: string, name: string, body: object): object {
  return { apiVersion, kind, metadata: { name, labels: LABELS }, ...body }
}

function configMapOf({ plan, folder }: Deployment): object {
  const configs = plan.nodes.map(({ name }) => [`${name}.config.toml`, homePaths(join(folder, name)).config])
  const data = contentsOf([['genesis.json', join(folder, 'genesis.json')], ...configs])
  const bytes = Buffer.byteLength(Object.entries(data).flat().join(''))
  if (bytes > CONFIG_MAP_BYTES_MAX) {
    throw new OperatorError(
      `the genesis and the configs take ${bytes} bytes, and a ConfigMap holds ${CONFIG_MAP_BYTES_MAX}; use fewer nodes or a smaller --app-state`,
    )
  }
  return resource('v1', 'ConfigMap', CONFIG_MAP, { data })
}

function secretOf({ plan, folder }: Deployment): object {
  const keys = plan.nodes.flatMap(({ name }) => {
    const { identityKey, validatorKey } = homePaths(join(folder, name))
    const identity = [`${name}.identity.json`, identityKey]
    return existsSync(validatorKey) ? [identity, [`${name}.validator.json`, validatorKey]] : [identity]
  })
  // Applying another testnet's manifests by mistake must not replace these keys.
  return resource('v1', 'Secret', SECRET, { type: 'Opaque', immutable: true, stringData: contentsOf(keys) })
}

function contentsOf(files: readonly string[][]): Record<string, string> {
  return Object.fromEntries(files.map(([key, path = '']) => [key, readFileSync(path, 'utf8')]))
}

function workloadOf({ plan, image }: Deployment): object[] {
  const { apiPort, p2pPort } = required(plan.nodes[0], 'the first node')
  const selector = { matchLabels: LABELS }
  const volume = { accessModes: ['ReadWriteOnce'], resources: { requests: { storage: '20Gi' } } }

  // No node is ready before the chain advances, and it cannot advance before they have found each other.
  // So pods start together, and their names resolve whether they are ready or not.
  const peers = { clusterIP: 'None', publishNotReadyAddresses: true, ports: [{ name: 'p2p', port: p2pPort }] }
  return [
    resource('v1', 'Service', PEER_SERVICE, { spec: { ...peers, selector: LABELS } }),
    resource('v1', 'Service', 'flexbft-api', {
      spec: { ports: [{ name: 'api', port: apiPort }], selector: LABELS },
    }),
    resource('policy/v1', 'PodDisruptionBudget', STATEFUL_SET, { spec: { maxUnavailable: 1, selector } }),
    resource('apps/v1', 'StatefulSet', STATEFUL_SET, {
      spec: {
        serviceName: PEER_SERVICE,
        replicas: plan.nodes.length,
        podManagementPolicy: 'Parallel',
        selector,
        template: { metadata: { labels: LABELS }, spec: podOf(image, apiPort, p2pPort) },
        volumeClaimTemplates: [{ metadata: { name: 'data' }, spec: volume }],
      },
    }),
  ]
}
