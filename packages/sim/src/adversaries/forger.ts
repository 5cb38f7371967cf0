import { type ExecutedBlock, Executor, kv } from '@flexbft/app'
import {
  type BlockId,
  type BlockRef,
  type Broadcast,
  bySigner,
  compareRank,
  type Hash,
  type Header,
  type HeldBlock,
  idOf,
  type Message,
  nextBlockTimeMs,
  nextHeader,
  type Proposal,
  parentOf,
  peaksAfter,
  type Report,
  required,
  type Signed,
  type SignedHeader,
  type SignedLock,
  type Statement,
  type ValidatorIndex,
  type View,
} from '@flexbft/core'
import { MemoryDisks, openStoreOn } from '@flexbft/storage'
import { signerOf, verifyChecksum } from '../world/keys.js'
import { GENESIS_TIME_MS } from '../world/setup.js'
import type { SimNode } from '../world/sim-node.js'
import { showBlock } from '../world/stage.js'
import type { World } from '../world/world.js'

/** Holds every corrupt key, and knows at once all that any node has sent. It needs a Merkle state commitment. */
export class Forger {
  private readonly held = new Map<Hash, HeldBlock>()
  private timeMs = 0

  private constructor(
    private readonly world: World,
    /** An empty block on the genesis state. */
    private readonly empty: ExecutedBlock,
  ) {}

  static async of(world: World): Promise<Forger> {
    const { chain } = world
    const execution = new Executor(kv, chain, verifyChecksum)
    const { state } = await openStoreOn({ disks: new MemoryDisks(), chain })
    await state.reset(execution.genesisWrites())
    const genesisState = required(state.at(chain.genesisBlock), 'the genesis state')
    return new Forger(world, execution.build(genesisState, { height: 1, timeMs: GENESIS_TIME_MS }, []).block)
  }

  /** Each `nonce` gives another valid signature. */
  sign(signer: ValidatorIndex, statement: Statement, nonce = 0): Signed {
    const { setup, verifier } = this.world
    if (!setup.corrupt.includes(signer)) throw new Error(`the adversary lacks the key of validator ${signer}`)
    return verifier.sign(statement, signer, signerOf(signer, nonce))
  }

  /** The honest votes that exist for a block, and one by each corrupt key. */
  votesFor(block: BlockId): Signed[] {
    const { setup, transcript } = this.world
    if (block.height === 0) return []
    const forged = setup.corrupt.map((signer) => this.sign(signer, { type: 'vote', block }))
    return bySigner([...transcript.honestVotes(block), ...forged])
  }

  /** Corrupt keys report the genesis block, and the honest validators with the lowest locks make up the rest. */
  lowestStatusSet(view: View): SignedLock[] {
    const { chain, setup, transcript } = this.world
    const lock = chain.genesisBlock
    const set = setup.corrupt.map((signer) => ({
      lock,
      ...this.sign(signer, { type: 'status', view, lock }),
    }))
    const honest = transcript.entries.flatMap(({ statement, signer, signature }) =>
      statement.type === 'status' && statement.view === view
        ? { lock: statement.lock, signer, signature }
        : [],
    )
    for (const status of honest.sort((a, b) => compareRank(a.lock, b.lock))) {
      if (chain.powerOf(set) < chain.quorum && !set.some(({ signer }) => signer === status.signer))
        set.push(status)
    }
    return bySigner(set)
  }

  /** A report that holds no evidence. */
  report(signer: ValidatorIndex, fields: Partial<Omit<Report, keyof Signed>>): Broadcast {
    const lock = { block: this.world.chain.genesisBlock, votes: [] }
    const evidence = { lock, entry: null, proposal: null, equivocation: null }
    const timeMs = GENESIS_TIME_MS + Math.floor(this.world.clock.nowMs)
    const content = { timeMs, challenge: null, answers: [], evidence, ...fields }
    return { type: 'report', report: { ...content, ...this.sign(signer, { type: 'report', ...content }) } }
  }

  /** The certifiable blocks of earlier views, lowest first. */
  parentsBefore(view: View): BlockId[] {
    const { chain, transcript } = this.world
    const earlier = transcript.certifiable().filter((block) => block.view < view && block.height > 0)
    return [chain.genesisBlock, ...earlier.sort(compareRank)]
  }

  /** Those that some status set allows a view to begin on; none until there is one. */
  parentsToOpen(view: View): BlockId[] {
    const { chain } = this.world
    const statuses = this.lowestStatusSet(view)
    if (chain.powerOf(statuses) < chain.quorum) return []
    return this.parentsBefore(view).filter((block) =>
      statuses.every(({ lock }) => compareRank(lock, block) <= 0),
    )
  }

  /** An empty block on any known one. Each call gives another block. */
  propose(view: View, parentId: BlockId, changes: Partial<Header> = {}): Proposal {
    const { chain, clock } = this.world
    const parent = this.block(parentId)
    const { txCount, bodyHash, receiptsRoot } = this.empty
    const { stateRoot } = parent.height === 0 ? this.empty : parent.header
    this.timeMs = Math.max(this.timeMs + 1, GENESIS_TIME_MS + Math.floor(clock.nowMs))

    const contents = { txCount, bodyHash, receiptsRoot, stateRoot }
    const header = nextHeader(chain.firstEpoch, parent, view, nextBlockTimeMs(parent, this.timeMs), contents)
    const statuses = parent.view < view ? this.lowestStatusSet(view) : []
    return this.resign({ header, signature: '', parentVotes: this.votesFor(parentId), statuses }, changes)
  }

  /** The same proposal with another header. */
  resign<T extends SignedHeader>(proposal: T, changes: Partial<Header>): T {
    const header = { ...proposal.header, ...changes }
    const leader = this.world.chain.leaderOf(header.view)
    return {
      ...proposal,
      header,
      signature: this.sign(leader, { type: 'proposal', block: idOf(header) }).signature,
    }
  }

  /** Sends a block made by `propose`, with its body. */
  sendBlock(proposal: Proposal, to: readonly SimNode[]): BlockId {
    const block = idOf(proposal.header)
    this.world.trace(
      'adv',
      `sends ${showBlock(block)}, on ${showBlock(parentOf(proposal.header))}, to ${names(to)}`,
    )
    this.send({ type: 'block', proposal, body: this.empty.body }, to)
    return block
  }

  /** As `sendBlock`, without the parent's certificate, and over the leader's own link. */
  sendEarly({ header, signature }: Proposal, to: readonly SimNode[]): BlockId {
    const { world } = this
    const block = idOf(header)
    const leader = required(world.nodes[world.chain.leaderOf(header.view)], "the leader's node")
    const message = { type: 'early-block', early: { header, signature }, body: this.empty.body } as const
    world.trace('adv', `sends ${showBlock(block)} early, on ${showBlock(parentOf(header))}, to ${names(to)}`)
    for (const node of to) world.network.inject(leader, node, message)
    return block
  }

  sendVotes(block: BlockId, to: readonly SimNode[], type: 'vote' | 'final' = 'vote'): void {
    this.world.trace(
      'adv',
      `sends ${type === 'vote' ? '' : 'final '}votes for ${showBlock(block)} to ${names(to)}`,
    )
    for (const signer of this.world.setup.corrupt)
      this.send({ type, vote: { block, ...this.sign(signer, { type, block }) } }, to)
  }

  sendAttestations(block: BlockId, durationMs: number, to: readonly SimNode[]): void {
    for (const signer of this.world.setup.corrupt) {
      const signed = this.sign(signer, { type: 'attestation', block, durationMs })
      this.send({ type: 'attestation', attestation: { block, durationMs, ...signed } }, to)
    }
  }

  sendBlames(view: View, to: readonly SimNode[]): void {
    const cause = 'timeout'
    this.world.trace('adv', `sends blames of view ${view} to ${names(to)}`)
    for (const signer of this.world.setup.corrupt)
      this.send(
        { type: 'blame', blame: { view, cause, ...this.sign(signer, { type: 'blame', view, cause }) } },
        to,
      )
  }

  /** Each corrupt key claims to be locked on the genesis block. */
  sendFalseStatuses(view: View, to: readonly SimNode[]): void {
    const lock = { block: this.world.chain.genesisBlock, votes: [] }
    for (const signer of this.world.setup.corrupt) {
      const signed = this.sign(signer, { type: 'status', view, lock: lock.block })
      this.send({ type: 'status', status: { view, lock, ...signed } }, to)
    }
  }

  send(message: Message, to: readonly SimNode[]): void {
    const from = required(
      this.world.nodes.find(({ isCorrupt }) => isCorrupt),
      'a corrupt node',
    )
    for (const node of to) this.world.network.inject(from, node, message)
  }

  private block({ hash }: BlockRef): HeldBlock {
    const known = this.held.get(hash)
    if (known !== undefined) return known

    const header = this.world.transcript.headers.get(hash)
    if (header === undefined) throw new Error(`nobody has sent the header ${hash}`)
    const peaks = header.height === 0 ? [] : peaksAfter(this.block(parentOf(header)))
    const block = { ...idOf(header), header, peaks, proposal: null }
    this.held.set(hash, block)
    return block
  }
}

function names(nodes: readonly SimNode[]): string {
  return nodes.map(({ id }) => id).join() || 'nobody'
}
