/**
 * `devnet --attack amnesia`: a fork across views, with no double vote. The corrupt validators help the first leader to
 * commit a block. Their copies, which know nothing of it, report an older lock and build another chain in the next view.
 */
import { join } from 'node:path'
import { required } from '@flexbft/core'
import { jsonFileText, writeFileAtomic } from '@flexbft/node/files'
import { OperatorError } from '@flexbft/node/text'
import type { replies } from '@flexbft/replies'
import { nameCulprits } from '../../culprits/index.js'
import type { Devnet } from '../devnet.js'
import { heal, type Sale, sellTwice } from './double-sale.js'
import type { AttackListener } from './events.js'
import { LONG_TIMEOUT_FLAGS } from './partition.js'

export function amnesiaAttack(devnet: Devnet, listener: AttackListener): Promise<void> {
  // The first view's leader is honest, and on the first side. The second side soon gives up on it.
  const roles = { honest: [1, 0], corrupt: [2, 3], flags: [LONG_TIMEOUT_FLAGS, []] } as const
  const inFolder = (name: string): string => join(devnet.folder.path, name)

  const save = async ({ client, receipt }: Sale): Promise<string> => {
    const path = inFolder(`receipt-${client.name}.json`)
    writeFileAtomic(
      path,
      jsonFileText(await client.get<replies.TxReply>(`/v1/txs/${receipt.id}`, 'proof', 'quorum:3')),
    )
    return path
  }

  return sellTwice(devnet, listener, roles, async (sales, split) => {
    const proofs = [
      await save(required(sales[0], 'a sale')),
      await save(required(sales[1], 'a sale')),
    ] as const
    // Once they heard of the next view, they would vote in it beside their copies.
    await Promise.all(split.sides[0].corrupt.map((node) => node.stop()))
    await heal(devnet, listener, sales, split)

    const [genesis, out] = [inFolder('genesis.json'), inFolder('culprits.json')]
    const node = sales.map(({ client }) => client.url)
    const { culprits } = await nameCulprits(proofs, { genesis, node, out }, (text) => {
      throw new OperatorError(text)
    })
    const offences = culprits.map(({ name, offence }) => `${name}: ${offence}`)
    listener.onEvent({ event: 'named', proofs, genesis, file: out, offences })
  })
}
