/** The half of test/multi-host.test.ts that runs in a sandbox. It prints what it saw, as JSON. */
import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { promisify } from 'node:util'
import { Lan } from '../../scripts/netns/lan.js'
import { isSandboxed, runSandboxed } from '../../scripts/netns/sandbox.js'
import { CLI } from './cli.js'
import { waitFor } from './wait.js'

/** Sends 40 datagrams to host 1 for each line of input, and prints the round trips of those that return. */
const PINGER = `
const socket = require('node:dgram').createSocket('udp4')
let trips = []
socket.on('message', (sent) => trips.push(performance.now() - Number(sent)))
process.stdin.on('data', () => {
  trips = []
  for (let count = 0; count < 40; count++) socket.send(String(performance.now()), 9, process.argv[1])
  const report = () => console.log(JSON.stringify(trips))
  const look = (left) => (trips.length === 40 || left === 0 ? report() : setTimeout(look, 20, left - 1))
  look(50)
})`
const ECHO = `
const socket = require('node:dgram').createSocket('udp4')
socket.on('message', (data, from) => socket.send(data, from.port, from.address)).bind(9, () => console.log('up'))`

const SCENES = {
  async faults() {
    const lan = await Lan.create(2)
    const [near, far] = lan.hosts
    await once(spawn(...far.command(process.execPath, ['-e', ECHO])).stdout, 'data')
    const pinger = spawn(...near.command(process.execPath, ['-e', PINGER, far.address]))
    const lines = createInterface(pinger.stdout)
    const tripsAfter = async (change) => {
      await change
      pinger.stdin.write('\n')
      return JSON.parse((await once(lines, 'line'))[0])
    }

    return {
      cut: await tripsAfter(lan.partition([far])),
      lossy: await tripsAfter(lan.partition([]).then(() => far.setLoss(50))),
      delayed: await tripsAfter(far.setLoss(0).then(() => far.setDelay({ delayMs: 50 }))),
      healed: await tripsAfter(far.setDelay(undefined)),
    }
  },

  /** The homes run as written: two hosts are known by address, one by a name, and each API stays on loopback. */
  async homes(folder) {
    const { hosts } = await Lan.create(3)
    const names = join(folder, 'hosts')
    writeFileSync(names, `${hosts[1].address} second.test\n`)
    const run = (program, args) => promisify(execFile)(program, args).then(({ stdout }) => stdout)
    await run('mount', ['--bind', names, '/etc/hosts'])

    const places = [hosts[0].address, 'second.test', hosts[2].address].join()
    const out = join(folder, 'net')
    await run(process.execPath, [
      CLI,
      'testnet',
      '--validators',
      2,
      '--observers',
      1,
      '--hosts',
      places,
      '--out',
      out,
    ])
    for (const host of hosts) {
      const start = [CLI, 'start', '--home', join(out, `node${host.index}`)]
      spawn(...host.command(process.execPath, start), { stdio: ['ignore', 2, 2] })
    }

    const cli = (host, ...args) =>
      run(...host.command(process.execPath, [CLI, ...args, '--json'])).then(JSON.parse)
    const until = (what, condition) => waitFor(what, condition, { timeoutMs: 120_000, intervalMs: 500 })
    const sent = await until('a commit', () => cli(hosts[2], 'send', 'city=rome', '--rule', 'quorum:n'))
    const read = await until('the value', async () => {
      const answer = await cli(hosts[0], 'query', 'city')
      return answer.height >= sent.height && answer
    })
    const observer = await until('both validators', async () => {
      const status = await cli(hosts[2], 'status')
      return status.peers === 2 && status
    })
    return { value: read.value, peers: observer.peers }
  },
}

const [scene, ...args] = process.argv.slice(2)
if (!isSandboxed()) process.exit(await runSandboxed(import.meta.url, [scene, ...args]))
console.log(JSON.stringify(await SCENES[scene](...args)))
process.exit(0)
