/** The course of the check: a mixed network under leaders of both builds, the rest of a rolling upgrade, and a change of the set. */

import assert from 'node:assert/strict'
import { join } from 'node:path'
import type { replies } from '@flexbft/client'
import { required } from '@flexbft/core'
import { within } from '../chaos/wait.js'
import { BUILD_NAMES, type BuildName, type Member, type MixedNetwork, WAIT_MS_MAX } from './network.js'
import { proveAgain, type Write, writeEverywhere } from './writes.js'

const RULES = ['quorum:qr', 'quorum:n', 'sync:200ms', 'final:qr', 'final:n']
const RULES_WITH_ONE_DOWN = RULES.filter((rule) => !rule.endsWith(':n'))
const VIEW_CHANGES_MAX = 8

export async function checkUpgrade(network: MixedNetwork): Promise<void> {
  const { members } = network
  await Promise.all(members.map((member) => network.start(member)))
  await untilReady(members)
  passed(`started ${members.map(describe).join(', ')}`)

  const first = await commitThrough(network, members, RULES)
  await changeLeaders(network)
  assert.throws(() => propose(network, required(members[1], 'an upgraded node')), /upgrade them first/)
  passed('a change of the set is refused while validators run the release')

  const oneOfEachRule = first.slice(0, RULES.length)
  for (const member of members.filter(({ build }) => build === 'release')) {
    await member.process?.stop()
    member.build = 'current'
    await network.start(member)
    await untilReady(members)
    await proveAgain(network, member, oneOfEachRule)
    passed(
      `${member.name}'s home, run by the release so far, runs under the current build and proves old writes`,
    )
    await commitThrough(network, members, RULES)
  }
  await checkAgreement(network)
  await changeSet(network)
}

function propose(network: MixedNetwork, { apiUrl }: Member): string {
  const file = join(network.folder, 'change.json')
  network.cli('change', 'propose', '--node', apiUrl, '--power', 'node0=2', '--out', file)
  return file
}

/** The chain goes on in a new epoch, and what knows no epochs accepts nothing from the closing block on. */
async function changeSet(network: MixedNetwork): Promise<void> {
  const { members, observer } = network
  const first = required(members[0], 'a node')
  await network.start(observer)
  await commitThrough(network, [observer], ['quorum:n'])

  const file = propose(network, first)
  for (const { home } of members) network.cli('change', 'sign', file, '--home', home, '--yes')
  const epoch = JSON.parse(
    network.cli('change', 'submit', file, '--node', first.apiUrl, '--json'),
  ) as replies.EpochSummary
  for (const rule of RULES) {
    const { height } = await (await network.client('current', members, rule)).send(`after=${rule}`)
    assert(height >= epoch.startHeight, `${rule} has not crossed`)
  }
  passed(
    `the set has changed at block ${epoch.startHeight - 1}, and the current client crosses under every rule`,
  )

  // It names its rule by a plain number, which the node refuses. Under `sync` it gets a header that it cannot read.
  await assert.rejects((await network.client('release', members)).latest(), /quorum:\d+%/)
  await assert.rejects((await network.client('release', members, 'sync:200ms')).latest(), { code: 'invalid' })
  const { height } = await (await network.client('release', [observer])).latest()
  assert(height < epoch.startHeight - 1, `the released observer has committed block ${height}`)
  passed(
    `the released client refuses the new epoch, and the released observer has stopped at block ${height}`,
  )
}

/** Stops leaders until each build has taken over from the other, and has led commits under every rule. */
async function changeLeaders(network: MixedNetwork): Promise<void> {
  const { members } = network
  const shown = new Set<BuildName>()

  for (let changes = 0; shown.size < BUILD_NAMES.length; changes++) {
    assert(
      changes < VIEW_CHANGES_MAX,
      `in ${changes} view changes, the builds did not both take over and lead`,
    )
    const before = await statusOf(network, members)
    const old = required(members[before.leader], 'the leader')
    const others = members.filter((member) => member !== old)
    await old.process?.stop()
    await until(
      `a view after ${before.view}`,
      async () => (await statusOf(network, others)).view > before.view,
    )
    passed(`stopped the leader ${describe(old)}, and the others left view ${before.view}`)
    const without = await commitThrough(network, others, RULES_WITH_ONE_DOWN)

    await network.start(old)
    await untilReady(members)
    const writes = [...without, ...(await commitThrough(network, members, RULES))]
    // A busy machine can cause more view changes, so the blocks say who led.
    const nextBuild = old.build === 'release' ? 'current' : 'release'
    if (writes.every(({ leader }) => leader === nextBuild)) shown.add(nextBuild)
  }
}

async function commitThrough(
  network: MixedNetwork,
  members: readonly Member[],
  rules: readonly string[],
): Promise<Write[]> {
  const writes = await writeEverywhere(network, members, rules)
  const leaders = [...new Set(writes.map(({ leader }) => leader))].join(' and ')
  passed(
    `${writes.length} writes proved at ${members.length} nodes under ${rules.join(' ')}; leader: ${leaders}`,
  )
  return writes
}

async function checkAgreement(network: MixedNetwork): Promise<void> {
  for (const build of BUILD_NAMES) {
    await (await network.client(build, network.members)).crossCheck()
    for (const member of network.members) {
      const evidence = await (await network.client(build, [member])).evidence()
      assert.equal(evidence.length, 0, `${member.name} holds evidence that a validator broke the protocol`)
    }
  }
  passed('all nodes are on one chain, and none holds evidence against a validator')
}

async function statusOf(network: MixedNetwork, members: readonly Member[]): Promise<replies.StatusReply> {
  return (await (await network.client('current', members)).info.status()).claim
}

async function untilReady(members: readonly Member[]): Promise<void> {
  for (const member of members) {
    await until(`${describe(member)} to be ready`, async () => {
      const signal = AbortSignal.timeout(WAIT_MS_MAX)
      const response = await fetch(`${member.apiUrl}/ready`, { signal }).catch(() => undefined)
      await response?.body?.cancel()
      return response?.ok === true
    })
  }
}

async function until(what: string, holds: () => Promise<boolean>): Promise<void> {
  assert(await within(WAIT_MS_MAX, holds, 100), `waited ${WAIT_MS_MAX / 1000} s for ${what}`)
}

function describe({ name, build }: Member): string {
  return `${name} (${build})`
}

function passed(what: string): void {
  console.log(`ok      ${what}`)
}
