/** The one pod template of a Kubernetes deployment. */
import { IMAGE_UID, STATE_FOLDER, STOP_GRACE_SECONDS } from './deployment.js'

export const CONFIG_MAP = 'flexbft-config'
export const SECRET = 'flexbft-keys'
export const LABELS = { 'app.kubernetes.io/name': 'flexbft' }

/**
 * Pods of a StatefulSet share their volumes' sources. So this copies one node's files into a home in memory,
 * and the container that faces the network never sees another node's key. Observers have no validator key.
 */
const ASSEMBLE_HOME = `set -eu
umask 077
config=$1 keys=$2 home=$3 node=node\${POD_NAME##*-}
mkdir -p "$home/keys"
cat "$config/genesis.json" > "$home/genesis.json"
cat "$config/$node.config.toml" > "$home/config.toml"
cat "$keys/$node.identity.json" > "$home/keys/identity.json"
if [ -e "$keys/$node.validator.json" ]; then
  cat "$keys/$node.validator.json" > "$home/keys/validator.json"
fi
`

const SECURITY_CONTEXT = {
  allowPrivilegeEscalation: false,
  readOnlyRootFilesystem: true,
  capabilities: { drop: ['ALL'] },
}

export function podOf(image: string, apiPort: number, p2pPort: number): object {
  const home = { name: 'home', mountPath: STATE_FOLDER }
  const probe = (path: string, periodSeconds: number, failureThreshold: number): object => ({
    httpGet: { path, port: 'api' },
    periodSeconds,
    failureThreshold,
    timeoutSeconds: 5,
  })

  const initContainer = {
    name: 'home',
    image,
    command: ['sh', '-c', ASSEMBLE_HOME, 'sh', '/config', '/keys', STATE_FOLDER],
    env: [{ name: 'POD_NAME', valueFrom: { fieldRef: { fieldPath: 'metadata.name' } } }],
    volumeMounts: [home, { name: 'config', mountPath: '/config' }, { name: 'keys', mountPath: '/keys' }],
    securityContext: SECURITY_CONTEXT,
  }
  const node = {
    name: 'node',
    image,
    args: ['start', '--home', STATE_FOLDER],
    ports: [
      { name: 'api', containerPort: apiPort },
      { name: 'p2p', containerPort: p2pPort },
    ],
    startupProbe: probe('/health', 2, 300),
    // A restart cannot mend a stopped chain, so liveness does not ask /ready.
    livenessProbe: probe('/health', 10, 6),
    readinessProbe: probe('/ready', 5, 2),
    resources: { requests: { cpu: '500m', memory: '512Mi' } },
    volumeMounts: [home, { name: 'data', mountPath: `${STATE_FOLDER}/data` }],
    securityContext: SECURITY_CONTEXT,
  }
  const oneToAHost = { topologyKey: 'kubernetes.io/hostname', labelSelector: { matchLabels: LABELS } }

  return {
    // Otherwise a service's address arrives as FLEXBFT_API_PORT, which is also the name of a setting.
    enableServiceLinks: false,
    automountServiceAccountToken: false,
    terminationGracePeriodSeconds: STOP_GRACE_SECONDS,
    securityContext: {
      runAsNonRoot: true,
      runAsUser: IMAGE_UID,
      runAsGroup: IMAGE_UID,
      fsGroup: IMAGE_UID,
      fsGroupChangePolicy: 'OnRootMismatch',
      seccompProfile: { type: 'RuntimeDefault' },
    },
    affinity: {
      podAntiAffinity: {
        preferredDuringSchedulingIgnoredDuringExecution: [{ weight: 100, podAffinityTerm: oneToAHost }],
      },
    },
    initContainers: [initContainer],
    containers: [node],
    volumes: [
      { name: 'home', emptyDir: { medium: 'Memory' } },
      { name: 'config', configMap: { name: CONFIG_MAP } },
      { name: 'keys', secret: { secretName: SECRET, defaultMode: 0o440 } },
    ],
  }
}
