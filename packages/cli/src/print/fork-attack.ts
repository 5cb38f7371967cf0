/** An attack, told for a person or as lines of JSON. */
import { formatDuration, type Hash, required } from '@flexbft/core'
import type { AttackEvent, AttackListener, AttackStep, Devnet } from '@flexbft/tools/devnet'
import { print, printJson } from '../output.js'
import type { DevnetFlags } from './devnet.js'
import { pause } from './pause.js'

type EventOf<Name> = Extract<AttackEvent, { event: Name }>

const PAUSE_MS = 20_000

const PROMPTS: Readonly<Record<AttackStep, string>> = {
  sell: 'Open both explorers now: quorum:3 goes on in each half, and quorum:4 waits. Each half sells a seat',
  heal: 'Each explorer shows its own sale as committed. The halves meet',
}

export function attackPrinter(
  { signal }: Devnet,
  flags: DevnetFlags & { readonly pauseMs?: number },
): AttackListener {
  const { json, pauseMs = json ? 0 : PAUSE_MS } = flags
  const narrator = new Narrator()
  const enter = process.stdin.isTTY ? ', or when you press Enter' : ''
  return {
    onEvent: json ? printJson : (event) => print(...narrator.linesOf(event), ''),
    before: async (step) => {
      if (pauseMs === 0) return
      if (!json) print(`${PROMPTS[step]} in ${formatDuration(pauseMs)}${enter}.`, '')
      await pause(pauseMs, signal)
    },
  }
}

/** Later steps refer to earlier ones, so it remembers them. */
class Narrator {
  private sides: EventOf<'split'>['halves'] = []
  private sales: EventOf<'forked'>['sales'] = []
  private revertedNode = ''

  linesOf(step: AttackEvent): string[] {
    switch (step.event) {
      case 'honest':
        return [
          'Four validators; three votes certify a block. quorum:3 is safe against one corrupt validator, quorum:4 against two.',
          `seat=unsold is committed in block ${step.height} under both rules.`,
        ]
      case 'split':
        return this.split(step)
      case 'forked':
        return this.forked(step)
      case 'healed':
        return [`${this.honestNames()} can hear each other again.`]
      case 'reverted':
        return this.reverted(step)
      case 'recovered':
        return this.recovered(step)
      case 'named':
        return [
          'Nobody voted twice in one view. But to open the later view, the corrupt validators signed statuses that hid the first sale.',
          `flexbft culprits has put that together from the two receipts, ${step.proofs.join(' and ')}:`,
          ...step.offences.map((offence) => `  ${offence}`),
          `Anyone can check it: flexbft verify ${step.file} --genesis ${step.genesis}`,
          '',
          'The network runs on until Ctrl-C.',
        ]
    }
  }

  private split({ halves: sides }: EventOf<'split'>): string[] {
    this.sides = sides
    return [
      `Now ${sides[0]
        ?.slice(1)
        .map(({ name }) => name)
        .join(' and ')} turn corrupt. Each runs twice, from a copied home with signer.guard off,`,
      `and the honest ${this.honestNames()} cannot hear each other. Each half has three votes:`,
      ...sides.map((side) => `  ${side.map(({ name }) => name).join(', ')}: explorer at ${side[0]?.apiUrl}/`),
    ]
  }

  private forked({ sales }: EventOf<'forked'>): string[] {
    this.sales = sales
    return [
      'Each half sells the same seat. Two corrupt validators are more than quorum:3 allows for:',
      ...sales.map(
        ({ node, height, blockHash, quorum3, quorum4 }) =>
          `  ${node}: seat=${quorum3} under quorum:3, in block ${height} (${short(blockHash)}); seat=${quorum4} under quorum:4`,
      ),
    ]
  }

  private reverted({ node, blocks }: EventOf<'reverted'>): string[] {
    this.revertedNode = node
    const sale = required(
      this.sales.find((one) => one.node === node),
      'the reverted sale',
    )
    return [
      `The other fork ranks higher. ${node} moves to it with its state, and its quorum:3 subscribers get a revert`,
      `of blocks ${blocks[0]?.height} to ${blocks.at(-1)?.height}, which held seat=${sale.quorum3}.`,
    ]
  }

  private recovered({ height, hash, offences }: EventOf<'recovered'>): string[] {
    const processes = this.sides.flat()
    const { apiUrl } = required(
      processes.find(({ name }) => name === this.revertedNode),
      'the node that reverted',
    )
    return [
      `The abandoned transaction went back to the mempool, and is now in block ${height}. (kv lets it overwrite the seat;`,
      `an app such as token would refuse it.) All ${processes.length} processes hold that block, ${short(hash)}, under quorum:4,`,
      'which waited out the attack and was never told anything that it had to take back.',
      `Signed evidence, at ${apiUrl}/v1/evidence:`,
      ...offences.map((offence) => `  ${offence}`),
      '',
      'The network runs on until Ctrl-C.',
    ]
  }

  private honestNames(): string {
    return this.sides.map(([honest]) => honest?.name).join(' and ')
  }
}

function short(hash: Hash): string {
  return hash.slice(0, 8)
}
