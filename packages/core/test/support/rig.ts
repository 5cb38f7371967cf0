import * as core from '../../src/index.js'
import { testChain } from './keys.js'

const WALL_MS = Date.parse('2026-06-01T00:00:00Z')

/** One validator on a test rig. The test plays everybody else, and reads what it signs from `sent`. */
export function rig({ self = 0, guard = true, limits = {}, ...genesis } = {}) {
  const { chain, keys, signAs, verifier } = testChain(genesis)
  const root = { ...chain.genesisBlock, header: chain.genesisHeader, proposal: null, peaks: [] }
  const held = new Map([[root.hash, root]])
  const tree = {
    get: ({ hash }) => held.get(hash),
    hashAt(tip, height) {
      let block = held.get(tip.hash)
      while (block?.height > height) block = held.get(block.header.parentHash)
      return block?.height === height ? block.hash : undefined
    },
  }
  const others = keys.map((_, index) => index).filter((index) => index !== self)
  const signer = { index: self, sign: keys[self].sign, guard }
  let [nowMs, salt, runs, synced, validator] = [0, 0, 0, core.firstRecord(chain), undefined]

  let suspendedMs = 0

  const now = () => ({ monotonicMs: nowMs, wallMs: WALL_MS + nowMs + suspendedMs })
  const idOf = (block) => core.idOf(block.header)
  const votesFor = (block, signers = others) =>
    block.height === 0 ? [] : signers.map((index) => signAs(index, { type: 'vote', block: idOf(block) }))

  const it = {
    ...{ chain, root, signAs, verifier, idOf, votesFor, sent: [], relayed: [] },
    wantsEarlyChild: false,
    wantsFinalVotes: true,
    get validator() {
      return validator
    },
    sentOf: (type) => it.sent.filter((message) => message.type === type),
    votedFor: () => it.sentOf('vote').map(({ vote }) => vote.block.hash),
    blames: () => [...new Set(it.sentOf('blame').map(({ blame }) => `${blame.view} ${blame.cause}`))],

    step(event) {
      const out = validator.step(event, now())
      synced = out.record ?? synced
      it.sent.push(...out.send)
      it.relayed.push(...out.relay)
      for (const { proposal } of out.relay) if (proposal) it.step({ type: 'relayed', proposal })
      for (const message of out.send) it.step({ type: 'message', message })
      return out
    },

    receive(message) {
      const fault = core.messageFault(verifier, message)
      if (fault !== undefined) throw new Error(fault)
      return validator.cares(message) ? it.step({ type: 'message', message }) : undefined
    },

    /** Starts from what was last synced, and has the others answer its challenge. */
    restart({ answered = true, record = synced, trustedHeight = 0 } = {}) {
      const context = {
        verifier,
        signer,
        tree,
        trustedHeight,
        timing: core.DEFAULT_TIMING,
        limits: { ...core.VALIDATOR_LIMITS, ...limits },
        seed: `${runs++}`,
        stage: () => 'open',
        hasPendingTxs: () => false,
        wantsEarlyChild: () => it.wantsEarlyChild,
        wantsFinalVotes: () => it.wantsFinalVotes,
      }
      validator = new core.Validator(context, record, now())
      it.step({ type: 'poll' })
      if (answered) it.answer()
    },

    answer(vote = null, signers = others) {
      const answers = [{ challenge: it.challenge(), vote, finalVote: null }]
      for (const index of signers) it.receive(it.report(index, { answers }))
    },

    wait(durationMs) {
      for (const endMs = nowMs + durationMs; nowMs < endMs; ) {
        nowMs = Math.min(nowMs + 10, endMs)
        it.step({ type: 'tick', asOfMs: nowMs })
      }
    },

    /** Time passes with no event. In a suspend, only the wall clock moves. */
    skip(durationMs, { suspended = false } = {}) {
      if (suspended) suspendedMs += durationMs
      else nowMs += durationMs
    },

    statusSet: (view, lock, signers = others) =>
      signers.map((index) => ({
        lock: idOf(lock),
        ...signAs(index, { type: 'status', view, lock: idOf(lock) }),
      })),

    /** A block signed by its view's leader. The validator has not seen it yet. */
    block(parent, { view = Math.max(parent.view, 1), aheadMs = 0, ...overrides } = {}) {
      const contents = {
        txCount: 0,
        bodyHash: core.sha256(Uint8Array.of(salt++)),
        receiptsRoot: core.ZERO_HASH,
        stateRoot: core.ZERO_HASH,
      }
      const header = core.nextHeader(
        chain.firstEpoch,
        parent,
        view,
        core.nextBlockTimeMs(parent, now().wallMs + aheadMs),
        contents,
      )
      const { signature } = signAs(chain.leaderOf(view), { type: 'proposal', block: core.idOf(header) })
      const statuses = view > parent.view ? it.statusSet(view, parent) : []
      const proposal = { header, signature, parentVotes: votesFor(parent), statuses, ...overrides }
      return { ...core.idOf(header), header, proposal, peaks: core.peaksAfter(parent) }
    },

    branch(parent, count) {
      const blocks = []
      while (blocks.length < count) blocks.push(it.block(blocks.at(-1) ?? parent))
      return blocks
    },

    /** The header arrives, and the body does not. */
    show(...blocks) {
      for (const { proposal } of blocks) it.receive({ type: 'proposal', proposal })
    },

    deliver(...blocks) {
      for (const block of blocks) {
        it.show(block)
        held.set(block.hash, block)
        it.step({ type: 'validated', block })
      }
    },

    /** The tree forgets blocks, as pruning makes it. */
    prune(...blocks) {
      for (const { hash } of blocks) held.delete(hash)
    },

    report(signer, fields) {
      const evidence = { lock: core.firstRecord(chain).lock, entry: null, proposal: null, equivocation: null }
      const content = { timeMs: now().wallMs, challenge: null, answers: [], evidence, ...fields }
      return { type: 'report', report: { ...content, ...signAs(signer, { type: 'report', ...content }) } }
    },

    /** The newest challenge that the validator has sent. */
    challenge: () => it.sentOf('report').findLast(({ report }) => report.challenge).report.challenge,

    blame(view, signers = others) {
      const content = { view, cause: 'timeout' }
      for (const index of signers)
        it.receive({ type: 'blame', blame: { ...content, ...signAs(index, { type: 'blame', ...content }) } })
    },
  }
  it.restart()
  return it
}
