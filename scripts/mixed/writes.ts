/** Transactions, and the checks that they committed. Each client verifies every proof under its own rule. */

import assert from 'node:assert/strict'
import { randomUUID } from 'node:crypto'
import type { Client, Receipt } from '@flexbft/client'
import { required } from '@flexbft/core'
import { messageOf } from '@flexbft/node/text'
import { BUILD_NAMES, type BuildName, type Member, type MixedNetwork } from './network.js'

export interface Write {
  readonly rule: string
  readonly key: string
  readonly receipt: Receipt
  /** The build that proposed its block. */
  readonly leader: BuildName
}

/** One write for each rule, through each of the nodes, from each build's client. */
export function writeEverywhere(
  network: MixedNetwork,
  members: readonly Member[],
  rules: readonly string[],
): Promise<Write[]> {
  return Promise.all(
    members.flatMap((member) =>
      BUILD_NAMES.flatMap((build) =>
        rules.map((rule) =>
          withClient(network, build, member, rule, (client) => write(network, client, rule)),
        ),
      ),
    ),
  )
}

/** The node proves to each build's client that these writes are where their receipts said, and in its state. */
export async function proveAgain(
  network: MixedNetwork,
  member: Member,
  writes: readonly Write[],
): Promise<void> {
  for (const build of BUILD_NAMES) {
    for (const { rule, key, receipt } of writes) {
      await withClient(network, build, member, rule, async (client) => {
        const { commit } = await client.wait(receipt.id)
        assert.equal(commit.hash, receipt.commit.hash, `${receipt.id} has moved to another block`)
        await checkStored(client, key)
      })
    }
  }
}

async function write(network: MixedNetwork, client: Client, rule: string): Promise<Write> {
  const key = randomUUID()
  const receipt = await client.send(`${key}=${key}`)
  await checkStored(client, key)
  const leader = required(network.members[client.chain.leaderOf(receipt.commit.view)], 'the leader')
  return { rule, key, receipt, leader: leader.build }
}

async function checkStored(client: Client, key: string): Promise<void> {
  const { value, height } = await client.get(key)
  assert.equal(new TextDecoder().decode(value), key, `the state at height ${height} lacks a committed write`)
}

/** Says in any error who asked whom. */
async function withClient<T>(
  network: MixedNetwork,
  build: BuildName,
  member: Member,
  rule: string,
  task: (client: Client) => Promise<T>,
): Promise<T> {
  try {
    return await task(await network.client(build, [member], rule))
  } catch (cause) {
    const who = `the ${build} client at ${member.name} (${member.build}) under ${rule}`
    throw new Error(`${who}: ${messageOf(cause)}`, { cause })
  }
}
