import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { validate as lintDockerfile } from 'dockerfile-utils'
import { StatefulSet } from 'kubernetes-models/apps/v1/StatefulSet'
import { PodDisruptionBudget } from 'kubernetes-models/policy/v1/PodDisruptionBudget'
import { ConfigMap } from 'kubernetes-models/v1/ConfigMap'
import { Secret } from 'kubernetes-models/v1/Secret'
import { Service } from 'kubernetes-models/v1/Service'
import { expect, test } from 'vitest'
import { parse, parseAllDocuments } from 'yaml'
import { cliJson, expectComplaint, ROOT, runCli, tempFolder } from './support/index.js'
import { needTool, runTool } from './support/tools.js'

const MODELS = { ConfigMap, PodDisruptionBudget, Secret, Service, StatefulSet }

async function deployed(target, ...flags) {
  const out = join(tempFolder(), 'net')
  await cliJson(['testnet', '--validators', 2, '--observers', 1, '--deploy', target, '--out', out, ...flags])
  return out
}

test('Compose accepts its file, and takes a strange path for what it is', async (context) => {
  needTool(context, 'docker-compose')
  const appFolder = join(tempFolder(), 'my "$HOME": é #app')
  mkdirSync(appFolder)
  writeFileSync(join(appFolder, 'app.js'), "export default { name: 'mine', execute() {}, query() {} }")
  const out = await deployed('compose', '--app', join(appFolder, 'app.js'), '--image', 'no')

  const { status, stdout, output } = runTool('docker-compose', ['-f', join(out, 'compose.yaml'), 'config'])
  expect(status, output).toBe(0)
  const { services } = parse(stdout)
  expect(Object.keys(services)).toEqual(['node0', 'node1', 'node2'])

  const { image, user, volumes } = services.node1
  expect(image).toBe('no')
  expect(volumes.map(({ source }) => source.replaceAll('$$', '$'))).toEqual([join(out, 'node1'), appFolder])
  expect(readFileSync(join(out, 'node1/config.toml'), 'utf8')).toContain(
    `module = "${volumes[1].target}/app.js"`,
  )
  expect(Number.parseInt(user, 10)).toBe(statSync(join(out, 'node1/keys/validator.json')).uid)
  expect(Number.parseInt(user, 10)).not.toBe(0)
})

test('systemd-analyze has nothing to say about the units', async (context) => {
  needTool(context, 'systemd-analyze')
  const folder = join(await deployed('systemd', '--hosts', 'a.example.org,192.0.2.1,2001:db8::1'), 'systemd')
  const units = readdirSync(folder).filter((name) => name.endsWith('.service'))
  expect(units).toHaveLength(3)

  const { status, output } = runTool('systemd-analyze', [
    'verify',
    ...units.map((name) => join(folder, name)),
  ])
  expect(status, output).toBe(0)
  expect(output).not.toContain('flexbft')
})

test("the Kubernetes manifests fit the API's schemas, and each pod assembles its own home", async () => {
  const out = await deployed('kubernetes', '--chain-id', 'no')
  const objects = readdirSync(join(out, 'kubernetes'))
    .flatMap((name) =>
      parseAllDocuments(readFileSync(join(out, 'kubernetes', name), 'utf8'), { version: '1.1' }),
    )
    .map((document) => document.toJS())
  for (const object of objects) {
    expect(object.apiVersion).toBe(MODELS[object.kind].apiVersion)
    new MODELS[object.kind](object).validate()
  }
  expect(() => new Service({ spec: { ports: [{ port: 'many' }] } }).validate()).toThrow()
  expect(statSync(join(out, 'kubernetes/keys.yaml')).mode & 0o777).toBe(0o600)

  const find = (kind, name) => objects.find((object) => object.kind === kind && object.metadata.name === name)
  const { spec } = find('StatefulSet', 'flexbft')
  const { initContainers, containers, enableServiceLinks } = spec.template.spec
  expect(spec).toMatchObject({ replicas: 3, podManagementPolicy: 'Parallel' })
  expect(find('Service', spec.serviceName).spec).toMatchObject({
    clusterIP: 'None',
    publishNotReadyAddresses: true,
  })
  expect(enableServiceLinks).toBe(false)
  expect(containers[0].livenessProbe.httpGet.path).toBe('/health')
  expect(containers[0].volumeMounts.map(({ name }) => name)).toEqual(['home', 'data'])

  const mounts = [find('ConfigMap', 'flexbft-config').data, find('Secret', 'flexbft-keys').stringData].map(
    (files) => {
      const folder = tempFolder()
      for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text)
      return folder
    },
  )
  for (const index of [1, 2]) {
    const home = tempFolder()
    const [shell, ...args] = initContainers[0].command.slice(0, -3)
    const env = { PATH: process.env.PATH, POD_NAME: `flexbft-${index}` }
    expect(runTool(shell, [...args, ...mounts, home], { env })).toMatchObject({ status: 0, output: '' })
    expect(filesOf(home)).toEqual(filesOf(join(out, `node${index}`)))
    expect(filesOf(home)['config.toml']).toContain(`/dns/flexbft-0.${spec.serviceName}/tcp/7701/p2p/`)
    expect(statSync(join(home, 'keys/identity.json')).mode & 0o777).toBe(0o600)
  }
})

function filesOf(folder) {
  const names = readdirSync(folder, { recursive: true }).filter((name) =>
    statSync(join(folder, name)).isFile(),
  )
  return Object.fromEntries(names.map((name) => [name, readFileSync(join(folder, name), 'utf8')]))
}

test('the Dockerfile passes a linter, and ends as a user other than root', () => {
  const text = readFileSync(join(ROOT, 'Dockerfile'), 'utf8')
  expect(lintDockerfile(text)).toEqual([])
  expect(lintDockerfile(`${text}EXPOSE many\n`)).not.toEqual([])
  expect(text.match(/^(USER|FROM) .*/gm).at(-1)).toBe('USER 10001:10001')
})

test('what cannot be deployed is refused, and nothing is written', async () => {
  const folder = tempFolder()
  const state = join(folder, 'state.json')
  writeFileSync(
    state,
    JSON.stringify(Object.fromEntries([...Array(110).keys()].map((key) => [key, 'x'.repeat(10_000)]))),
  )
  const run = (...flags) => runCli(['testnet', '--validators', 1, '--out', join(folder, 'net'), ...flags])

  expectComplaint(await run('--deploy', 'compose', '--hosts', 'a'), 2, /leave out --hosts/)
  expectComplaint(await run('--deploy', 'compose', '--image', 'a\nb: $c'), 2, /Expected an image/)
  expectComplaint(await run('--image', 'a'), 2, /--image goes with/)
  expectComplaint(await run('--deploy', 'kubernetes', '--app-state', state), 1, /a ConfigMap holds/)
  expect(existsSync(join(folder, 'net'))).toBe(false)
})
