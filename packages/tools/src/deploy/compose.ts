import { chownSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { writeFileAtomic } from '@flexbft/node/files'
import type { TestnetNode } from '@flexbft/node/home'
import { shellWord } from '@flexbft/node/text'
import {
  APP_FOLDER,
  type Deployment,
  type DeployTarget,
  IMAGE_UID,
  STATE_FOLDER,
  STOP_GRACE_SECONDS,
} from './deployment.js'
import { yamlText } from './yaml-text.js'

const FILE = 'compose.yaml'

export const compose: DeployTarget = {
  hostOf: (index) => `node${index}`,
  settings: { api: { host: '0.0.0.0' } },

  write(deployment): void {
    const { plan, folder } = deployment
    const services = plan.nodes.map((node, index) => [node.name, serviceOf(node, index, deployment)])
    writeFileAtomic(join(folder, FILE), yamlText({ services: Object.fromEntries(services) }))
    if (process.getuid?.() === 0) for (const { name } of plan.nodes) giveToImageUser(join(folder, name))
  },

  steps({ plan, folder }): string[] {
    return [
      `Start them with: docker compose -f ${shellWord(join(folder, FILE))} up -d`,
      `Their APIs are then on 127.0.0.1, at ports ${plan.nodes.map(publishedPortOf).join(', ')}.`,
    ]
  },
}

function serviceOf(node: TestnetNode, index: number, { image, appFolder }: Deployment): object {
  const probe = `fetch('http://127.0.0.1:${node.apiPort}/health').then((reply) => process.exit(reply.ok ? 0 : 1))`
  const app = appFolder && {
    type: 'bind',
    source: escapeVariables(appFolder),
    target: APP_FOLDER,
    read_only: true,
  }

  return {
    image: escapeVariables(image),
    command: ['start', '--home', STATE_FOLDER],
    user: ownerOfHomes(),
    volumes: [{ type: 'bind', source: `./${node.name}`, target: STATE_FOLDER }, ...(app ? [app] : [])],
    ports: [`127.0.0.1:${publishedPortOf(node, index)}:${node.apiPort}`],
    healthcheck: { test: ['CMD', 'node', '-e', probe], interval: '15s', timeout: '10s', start_period: '30s' },
    restart: 'unless-stopped',
    stop_grace_period: `${STOP_GRACE_SECONDS}s`,
    read_only: true,
    cap_drop: ['ALL'],
    security_opt: ['no-new-privileges:true'],
    logging: { driver: 'local' },
  }
}

/** As on a local network. */
function publishedPortOf({ apiPort }: TestnetNode, index: number): number {
  return apiPort + 2 * index
}

/** Compose would put a variable's value in place of `$NAME`. */
function escapeVariables(text: string): string {
  return text.split('$').join('$$')
}

/** Keys can be read by their owner alone, so that is who a node runs as; but never as root. */
function ownerOfHomes(): string {
  const uid = process.getuid?.()
  return uid ? `${uid}:${process.getgid?.()}` : `${IMAGE_UID}:${IMAGE_UID}`
}

function giveToImageUser(home: string): void {
  for (const name of ['', ...readdirSync(home, { recursive: true, encoding: 'utf8' })]) {
    chownSync(join(home, name), IMAGE_UID, IMAGE_UID)
  }
}
