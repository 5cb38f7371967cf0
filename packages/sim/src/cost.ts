/** What a block costs each validator in a network too large to run here. */
import { createCipheriv } from 'node:crypto'
import { keyPairFromSeed, verifySignature } from '@flexbft/app'
import { DEFAULT_TIMING, required } from '@flexbft/core'
import type { SimNode } from './world/sim-node.js'
import { World } from './world/world.js'

/** For one node and one block. */
export interface Load {
  readonly signatures: number
  readonly verifications: number
  readonly messagesSent: number
  readonly bytesSent: number
  readonly cpuMs: number
}

/** CPU time on this machine. */
export interface Prices {
  readonly signUs: number
  readonly verifyUs: number
  /** Encrypting or decrypting, as noise does. */
  readonly cipherUsPerKib: number
  /** The engine's own work for a block, with encoding and decoding: the simulator's CPU time over its nodes. */
  readonly engineMs: number
}

export interface CostReport {
  readonly validators: number
  readonly blocks: number
  readonly txsPerBlock: number
  readonly txBytes: number
  readonly prices: Prices
  readonly leader: Load
  /** The mean of the others. */
  readonly follower: Load
}

type Counts = Omit<Load, 'cpuMs'>

const TX_BYTES = 250
const WARM_UP_BLOCKS = 2
const BLOCK_MS_MAX = 10_000

/** Runs fully linked honest validators, 40 to 50 ms apart, whose leader always has a full block to propose. */
export async function measureCost(
  validators: number,
  blocks: number,
  txsPerBlock: number,
): Promise<CostReport> {
  const world = new World({
    powers: Array.from({ length: validators }, () => 1),
    delayMs: [40, 50],
    gossip: false,
    encode: true,
    ownVerifiers: true,
    timing: { ...DEFAULT_TIMING, censorshipMs: 3_600_000 },
    params: { blockTxsMax: txsPerBlock },
    mempool: { txsMax: Number.MAX_SAFE_INTEGER, bytesMax: Number.MAX_SAFE_INTEGER },
  })
  await world.start()
  const leader = required(world.nodes[world.chain.leaderOf(1)], 'the first leader')
  const followers = world.nodes.filter((node) => node !== leader)
  for (let count = 0; count < (WARM_UP_BLOCKS + blocks + 2) * txsPerBlock; count++)
    leader.submit(`k${count}=`.padEnd(TX_BYTES, 'x'))

  const reach = async (height: number): Promise<void> => {
    if (!(await world.runUntil(() => leader.api.blocks.head.height >= height, height * BLOCK_MS_MAX)))
      throw new Error(`the simulated chain did not reach height ${height}`)
  }
  // The leader's first blocks are small, and together hold less than two full ones.
  let warm = WARM_UP_BLOCKS
  await reach(warm)
  while (leader.api.blocks.head.header.txCount < txsPerBlock) {
    if (leader.api.blocks.head.header.txCount === 0)
      throw new Error(`${txsPerBlock} transactions do not fit in a block`)
    await reach(++warm)
  }
  const before = [countsOf(world, [leader]), countsOf(world, followers)] as const
  const startUs = cpuUs()
  await reach(warm + blocks)
  const prices = { engineMs: (cpuUs() - startUs) / 1000 / validators / blocks, ...cryptoPrices() }

  return {
    validators,
    blocks,
    txsPerBlock,
    txBytes: TX_BYTES,
    prices,
    leader: loadOf(before[0], countsOf(world, [leader]), blocks, prices),
    follower: loadOf(before[1], countsOf(world, followers), blocks, prices),
  }
}

function countsOf({ links }: World, nodes: readonly SimNode[]): Counts {
  const mean = (count: (node: SimNode) => number): number =>
    nodes.reduce((sum, node) => sum + count(node), 0) / nodes.length
  return {
    signatures: mean(({ verifier }) => verifier.signCount),
    verifications: mean(({ verifier }) => verifier.verifyCount),
    messagesSent: mean(({ slot }) => links.sent[slot]?.messages ?? 0),
    bytesSent: mean(({ slot }) => links.sent[slot]?.bytes ?? 0),
  }
}

function loadOf(before: Counts, after: Counts, blocks: number, prices: Prices): Load {
  const perBlock = (name: keyof Counts): number => (after[name] - before[name]) / blocks
  const signatures = perBlock('signatures')
  const verifications = perBlock('verifications')
  const bytesSent = perBlock('bytesSent')
  // A node is taken to receive as much as it sends, which overstates the leader's share.
  const cipherUs = ((2 * bytesSent) / 1024) * prices.cipherUsPerKib
  const cryptoUs = signatures * prices.signUs + verifications * prices.verifyUs + cipherUs
  const cpuMs = prices.engineMs + cryptoUs / 1000
  return { signatures, verifications, messagesSent: perBlock('messagesSent'), bytesSent, cpuMs }
}

function cryptoPrices(): Omit<Prices, 'engineMs'> {
  const { publicKey, sign } = keyPairFromSeed(new Uint8Array(32).fill(1))
  const message = new Uint8Array(80)
  const signature = sign(message)
  const frame = new Uint8Array(4096)
  const encrypt = (): void => {
    const cipher = createCipheriv('chacha20-poly1305', publicKey, message.subarray(0, 12), {
      authTagLength: 16,
    })
    cipher.update(frame)
    cipher.final()
  }
  return {
    signUs: priceUs(() => sign(message)),
    verifyUs: priceUs(() => verifySignature(signature, message, publicKey)),
    cipherUsPerKib: priceUs(encrypt) / (frame.length / 1024),
  }
}

function priceUs(work: () => unknown): number {
  const rounds = 1000
  const startUs = cpuUs()
  for (let round = 0; round < rounds; round++) work()
  return (cpuUs() - startUs) / rounds
}

function cpuUs(): number {
  const { user, system } = process.cpuUsage()
  return user + system
}
