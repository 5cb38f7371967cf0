/** Hosts in network namespaces on one bridge, and the faults between them. See sandbox.ts for how to get one. */
import { type Delay, type DelayLine, insertDelayLine } from './delay-line.js'
import { ip, run } from './ip.js'
import { isSandboxed } from './sandbox.js'

export const HOSTS_MAX = 200

/** Hosts talk to each other on `peer`. The script reaches them on `control`, which no fault touches. */
const SUBNETS = { peer: '10.77.0', control: '10.78.0' } as const

/** More addresses of the script on `control`, for callers that a host must tell from the others. */
export const SPARE_ADDRESSES = Array.from({ length: 32 }, (_, index) => `${SUBNETS.control}.${220 + index}`)

export class Host {
  readonly name: string
  readonly address: string
  readonly controlAddress: string
  private cutOff: readonly Host[] = []
  private lossPercent = 0
  private line: DelayLine | undefined

  constructor(readonly index: number) {
    this.name = `host${index}`
    this.address = `${SUBNETS.peer}.${index + 1}`
    this.controlAddress = `${SUBNETS.control}.${index + 1}`
  }

  /** What to give `spawn` to run a program here. The child's pid is the program's own. */
  command(program: string, args: readonly string[]): [string, string[]] {
    return ['ip', ['netns', 'exec', this.name, program, ...args]]
  }

  /** Drops this share of the packets that arrive from other hosts. */
  async setLoss(percent: number): Promise<void> {
    this.lossPercent = percent
    await this.filter()
  }

  /** Drops all that arrives from these hosts; what goes to them still does. */
  async setCutOff(hosts: readonly Host[]): Promise<void> {
    this.cutOff = hosts
    await this.filter()
  }

  /** Packets that are waiting when the delay changes are lost. */
  async setDelay(delay: Delay | undefined): Promise<void> {
    await this.line?.remove()
    this.line = undefined
    if (delay !== undefined) this.line = await insertDelayLine(`peer${this.index}`, 'peer', delay)
  }

  private filter(): Promise<void> {
    const rules = [
      ...this.cutOff.map(({ address }) => `ip saddr ${address} drop`),
      ...(this.lossPercent > 0 ? [`iifname "peer" numgen random mod 100 < ${this.lossPercent} drop`] : []),
    ]
    const chain = ['chain input {', 'type filter hook input priority 0;', ...rules, '}'].join('\n')
    return run(...this.command('nft', [`flush ruleset; table inet faults {\n${chain}\n}`]))
  }
}

export class Lan {
  private constructor(readonly hosts: readonly Host[]) {}

  /** Once in a sandbox, which is also what removes it. */
  static async create(count: number): Promise<Lan> {
    if (!isSandboxed())
      throw new Error("a Lan is made only under runSandboxed, away from this machine's network")
    if (count > HOSTS_MAX) throw new RangeError(`a Lan has at most ${HOSTS_MAX} hosts`)

    const hosts = Array.from({ length: count }, (_, index) => new Host(index))
    await ip([
      'link set lo up',
      ...Object.keys(SUBNETS).map((bridge) => `link add name ${bridge} up type bridge`),
      `address add ${SUBNETS.control}.254/24 dev control`,
      ...SPARE_ADDRESSES.map((address) => `address add ${address}/24 dev control`),
      ...hosts.flatMap(outsideOf),
    ])
    await Promise.all(hosts.map((host) => ip(insideOf(host, hosts), host.name)))
    return new Lan(hosts)
  }

  /** Cuts these hosts off from the rest, both ways. With none, it heals the network. */
  async partition(side: readonly Host[]): Promise<void> {
    const rest = this.hosts.filter((host) => !side.includes(host))
    await Promise.all(this.hosts.map((host) => host.setCutOff(side.includes(host) ? rest : side)))
  }
}

function outsideOf({ name, index }: Host): string[] {
  const links = Object.keys(SUBNETS).flatMap((bridge) => [
    `link add name ${bridge}${index} type veth peer name ${bridge} netns ${name}`,
    `link set dev ${bridge}${index} master ${bridge} up`,
  ])
  return [`netns add ${name}`, ...links]
}

/** Neighbours are fixed, so that a delayed or lost ARP reply adds no fault of its own. */
function insideOf(host: Host, hosts: readonly Host[]): string[] {
  const macOf = ({ index }: Host): string => `02:77:00:00:00:${(index + 1).toString(16).padStart(2, '0')}`
  const others = hosts.filter((other) => other !== host)
  return [
    'link set lo up',
    `link set dev peer address ${macOf(host)} up`,
    'link set dev control up',
    `address add ${host.address}/24 dev peer`,
    `address add ${host.controlAddress}/24 dev control`,
    ...others.map((other) => `neighbour add ${other.address} lladdr ${macOf(other)} dev peer nud permanent`),
  ]
}
