/** Judges a transcript. It imports nothing of the product, so that a bug there cannot excuse itself here. */
import type { BlockRecord, CommitRecord, Transcript } from './transcript.js'

type Check = (transcript: Transcript) => Iterable<string>

const CHECKS = {
  'no conflict': conflicts,
  'no lost commit': lostCommits,
  'no double signature': doubleSignatures,
  'constant supply': supplyFaults,
  'progress after healing': stalls,
  'no crash': crashes,
} satisfies Record<string, Check>

/** What breaks each promise; all lists are empty after a good run. */
export function check(transcript: Transcript): Record<string, string[]> {
  return Object.fromEntries(Object.entries(CHECKS).map(([name, find]) => [name, [...find(transcript)]]))
}

function* conflicts({ clients, receipts, senderErrors }: Transcript): Iterable<string> {
  const first = new Map<number, { hash: string; who: string }>()
  const claims = [
    ...clients.flatMap(({ rule, told }) => told.map(({ height, hash }) => ({ height, hash, who: rule }))),
    ...receipts.map(({ height, hash }) => ({ height, hash, who: 'a sender' })),
  ]
  for (const { height, hash, who } of claims) {
    const earlier = first.get(height) ?? { hash, who }
    first.set(height, earlier)
    if (earlier.hash !== hash)
      yield `at height ${height}, ${earlier.who} was told ${earlier.hash} and ${who} ${hash}`
  }

  for (const error of senderErrors) yield `a sender stopped: ${error}`
  for (const { rule, told, error } of clients) {
    if (error !== null) yield `the ${rule} client stopped: ${error}`
    const gap = told.findIndex(({ height }, index) => height !== index + 1)
    if (gap >= 0) yield `the ${rule} client was told height ${told[gap]?.height} in place of ${gap + 1}`
  }
}

function* lostCommits(transcript: Transcript): Iterable<string> {
  const { clients, nodes, receipts } = transcript
  const promised = [...clients.flatMap(({ told }) => told), ...receipts]
  for (const { name, blocks } of nodes) {
    const chain = new Map(
      blocks.filter(({ canonical }) => canonical).map(({ height, hash }) => [height, hash]),
    )
    const lost = promised.find(({ height, hash }) => chain.get(height) !== hash)
    if (lost !== undefined) yield `${name} lacks the committed block ${lost.height} (${lost.hash})`
  }

  const longest = longestOf(transcript)
  for (const { id, height } of receipts) {
    const isThere = longest[height - 1]?.transfers.some((transfer) => transfer.id === id)
    if (!isThere) yield `the transfer ${id} was acknowledged, and is not in block ${height}`
  }
}

/** Honest validators sign one chain in a view, so two branches in one are a double proposal at the least. */
function* doubleSignatures({ nodes }: Transcript): Iterable<string> {
  for (const { name, evidence } of nodes) {
    if (evidence.length > 0) yield `${name} holds evidence: ${JSON.stringify(evidence[0]).slice(0, 200)}`
  }

  const held = nodes.flatMap(({ blocks }) => blocks)
  const votersOf = ({ hash }: BlockRecord): number[] =>
    held.flatMap((block) => (block.hash === hash ? block.voters : []))
  const distinct = [...new Map(held.map((block) => [block.hash, block])).values()]
  distinct.sort((a, b) => a.epoch - b.epoch || a.view - b.view || a.height - b.height)

  for (const [index, block] of distinct.entries()) {
    const before = distinct[index - 1]
    if (before?.view !== block.view || before.epoch !== block.epoch || block.parentHash === before.hash)
      continue
    const twice = [...new Set(votersOf(block))].filter((voter) => votersOf(before).includes(voter))
    const voters = twice.length > 0 ? `, and validators ${twice.join(', ')} voted for both` : ''
    yield `the leader of view ${block.view} signed ${before.hash} and ${block.hash}, on two branches${voters}`
  }
}

/** Plays the committed transfers again with arithmetic of its own. */
function* supplyFaults(transcript: Transcript): Iterable<string> {
  const { genesisBalances, supplies, balances } = transcript
  const held = new Map(Object.entries(genesisBalances).map(([account, amount]) => [account, BigInt(amount)]))
  const supply = String([...held.values()].reduce((sum, amount) => sum + amount, 0n))
  if (supplies.length === 0) yield 'no node was ever asked for the supply'
  for (const sample of supplies) {
    if (sample.supply !== supply)
      yield `${sample.node} had a supply of ${sample.supply} at height ${sample.height}`
  }

  const sequences = new Map<string, number>()
  const compared = new Set<string>()
  for (const { height, transfers } of longestOf(transcript)) {
    for (const { id, from, to, amount, sequence } of transfers) {
      if (sequence !== (sequences.get(from) ?? 0)) yield `the transfer ${id} ran twice or out of turn`
      sequences.set(from, sequence + 1)
      held.set(from, (held.get(from) ?? 0n) - BigInt(amount))
      if ((held.get(from) ?? 0n) < 0n) yield `the transfer ${id} overdrew its account`
      held.set(to, (held.get(to) ?? 0n) + BigInt(amount))
    }
    for (const { account, balance } of balances.filter((proved) => proved.height === height)) {
      compared.add(account)
      if (String(held.get(account)) !== balance)
        yield `${account} holds ${balance}, and should hold ${held.get(account)}`
    }
  }
  for (const account of held.keys()) if (!compared.has(account)) yield `no balance was proved for ${account}`
}

function* stalls({ clients, recoveriesMs, healedHeight }: Transcript): Iterable<string> {
  for (const [index, recoveryMs] of recoveriesMs.entries()) {
    if (recoveryMs === null) yield `nothing committed after episode ${index + 1} had healed`
  }
  if (clients.length === 0) yield 'no client was watching'
  for (const { rule, told } of clients) {
    const isAlive = told.some(({ height, transfers }) => height > healedHeight && transfers.length > 0)
    if (!isAlive)
      yield `the ${rule} client saw no transfer after the last healing; it is at height ${told.length}`
  }
}

function* crashes({ nodes }: Transcript): Iterable<string> {
  for (const { name, mishaps } of nodes) for (const mishap of mishaps) yield `${name} ${mishap}`
}

function longestOf({ clients }: Transcript): readonly CommitRecord[] {
  return clients.reduce<readonly CommitRecord[]>(
    (longest, { told }) => (told.length > longest.length ? told : longest),
    [],
  )
}
