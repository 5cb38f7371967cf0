// Each variant breaks one rule. A patch is a file under packages/, a text in it, and what replaces it.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { root } from './bundle.mjs'

const rule = (name) => `core/src/validator/${name}.ts`
const DRIVER = 'engine/src/consensus/driver.ts'
const RELAYER = 'engine/src/consensus/relayer.ts'
const EARLY = 'engine/src/consensus/early-blocks.ts'
const INBOX = 'engine/src/consensus/inbox.ts'
const CROSSING = 'core/src/proofs/crossing.ts'
const VIEWS = 'engine/src/epochs/epoch-views.ts'
const SPEED = 'engine/src/mempool/leader-speed.ts'

export const VARIANTS = {
  'no lock': [
    [
      'core/src/validator/new-view.ts',
      'const { view, lock, lastStatus, lastVote } = state.record',
      'const { view, lastStatus, lastVote } = state.record\n' +
        'const lock = { block: turn.epoch.genesisBlock, votes: [] }',
    ],
  ],
  'no status check': [
    ['core/src/messages/validity.ts', 'statuses.some(({ lock }) => compareRank(lock, parent) > 0)', 'false'],
  ],
  'an old status accepted': [
    [
      'core/src/messages/validity.ts',
      "return quorumFault(verifier, statuses, ({ lock }) => ({ type: 'status', view: header.view, lock }))",
      'for (let view = header.view; view > 0; view--)\n' +
        "if (!quorumFault(verifier, statuses, ({ lock }) => ({ type: 'status', view, lock }))) return undefined\n" +
        "return 'no status set'",
    ],
  ],
  'commit after one round': [
    [
      'core/src/proofs/commit-proof.ts',
      'child: Header): boolean {',
      'child: Header): boolean {\nif (idOf(block).hash === idOf(child).hash) return true',
    ],
    [
      'engine/src/commits/quorum-commits.ts',
      'const before = this.pairs',
      'const before = this.pairs\nthis.considerPair(block, block)',
    ],
  ],
  'commit across views': [['core/src/proofs/commit-proof.ts', 'child.view === block.view &&', '']],
  'Δ in place of 2Δ': [['core/src/chain/rule.ts', 'return 2 * deltaMs', 'return deltaMs']],
  'no relay': [
    [
      RELAYER,
      'const fault = transport.broadcast(message, except)',
      "const fault = message.type === 'proposal' && except ? undefined : transport.broadcast(message, except)",
    ],
  ],
  'send before sync': [[DRIVER, 'next.write <= this.writesSynced', 'true']],
  'no permanent lock': [[rule('final-vote'), '!extendsBlock(context.tree, block, permanentLock)', 'false']],

  'no wait after a stall': [[rule('exchange'), 'durationMs <= state.limits.stallMs', 'true']],
  'no wait for the exchange of evidence': [
    [rule('attest'), ' || !state.challenges.isMet) return\n  state.windows', ') return\n  state.windows'],
    [rule('attest'), '  if (!state.challenges.isMet) return\n', ''],
  ],
  'unlinked sightings ignored': [[rule('attest'), 'current.sightings.linkedAsOf(asOfMs)', 'asOfMs']],
  'windows grow after an equivocation': [
    [rule('attest'), '!hasEquivocated(turn) && quietUntilMs', 'quietUntilMs'],
  ],
  'windows grow after a view change': [
    [
      rule('quiet-windows'),
      'if (windows?.view === view) windows.quietUntilMs',
      'if (windows) windows.quietUntilMs',
    ],
  ],
  'queued arrivals not handled first': [
    [
      DRIVER,
      'runtime.afterArrivals(() => {\n        this.wakeAtMs',
      ';((task) => task())(() => {\nthis.wakeAtMs',
    ],
  ],
  'blame certificates not relayed': [
    [rule('new-view'), "out.relay.push({ type: 'blame-certificate', certificate })", ''],
  ],
  'a jump to a later view not relayed': [
    [rule('lock'), "out.relay.push({ type: 'certificate', certificate })\n    enterView", 'enterView'],
  ],
  'equivocation proofs not relayed': [
    [
      rule('blame'),
      "if (proof !== null) turn.out.relay.push({ type: 'equivocation', equivocation: proof })",
      '',
    ],
  ],
  'no locking after an equivocation': [
    [
      rule('lock'),
      'state.record.lock.block) <= 0) return\n\n  const isOf',
      'state.record.lock.block) <= 0 || hasEquivocated(turn)) return\nconst isOf',
    ],
  ],
  'votes despite a conflicting sighting': [
    [rule('vote'), 'hasEquivocated(turn) || !wasRelayed', '!wasRelayed'],
    [rule('vote'), 'hasEquivocated(turn) || !maySign(turn)', '!maySign(turn)'],
  ],
  'a vote outruns its relay': [
    [
      RELAYER,
      'const fault = transport.broadcast(message, except)',
      'const fault = void runtime.after(5, () => transport.broadcast(message, except))',
    ],
  ],
  'an unwritten relay opens a window': [[RELAYER, ' || fault !== undefined) return', ') return']],
  'a vote outruns its held relay': [[DRIVER, 'of its block.\n      this.relayer.flush()', 'of its block.']],
  'a window opened before the relay is written': [
    [
      RELAYER,
      '    const dueAtMs =',
      'runtime.afterArrivals(() => this.onRelayed(message.proposal))\nconst dueAtMs =',
    ],
  ],
  'a relay held until the vote': [
    [RELAYER, 'runtime.after(RELAY_WAIT_MS, () => this.flush())', '() => undefined'],
  ],
  'a relay waits past a rival': [
    [DRIVER, 'if (arrived !== undefined && SIGHTING_TYPES.includes(arrived)) this.relayer.flush()', ''],
  ],
  'a vote on an early header': [
    [EARLY, 'if (compareRank(parent, this.record().lock.block) > 0) return undefined', ''],
    [EARLY, 'if (!this.services.validators.isQuorum(parentVotes)) return undefined', ''],
    [
      rule('proposal'),
      '  takeIntoLock(turn, certificate)',
      'if (turn.validators.isQuorum(certificate.votes) || certificate.block.height === 0) takeIntoLock(turn, certificate)',
    ],
    [
      RELAYER,
      '    this.flush()\n    if (message',
      "if (message.type === 'proposal' && message.proposal.header.height > 1 && !this.services.validators.isQuorum(message.proposal.parentVotes)) return\nthis.flush()\nif (message",
    ],
  ],
  'the leader votes for its early header': [
    [
      rule('lead'),
      'out.early = { header, signature }',
      'out.early = { header, signature }\nvote(turn, block)',
    ],
  ],
  'an early header suppresses the relay': [
    [
      EARLY,
      'return { header, signature, parentVotes, statuses: [] }',
      'return { header, signature, parentVotes, statuses: [], wasHeld: true }',
    ],
    [rule('proposal'), 'const isNew = !wasKnown &&', 'const isNew = !wasKnown && !proposal.wasHeld &&'],
  ],
  'an early header sent before sync': [
    [
      DRIVER,
      "this.withhold({ type: 'early', early, executed })",
      'this.listener.onEarlyReleased(early, executed)',
    ],
  ],

  'an unlinked sighting timed when handled': [
    [
      rule('attest'),
      'current.sightings.linkedAsOf(asOfMs)',
      'Math.max(current.sightings.linkedAsOf(asOfMs) ?? 0, Math.min(asOfMs, current.sightings.unlinkedSinceMs ?? asOfMs))',
    ],
  ],
  'any unlinked sighting holds every window back': [
    [rule('sightings'), 'tick.topHeight <= this.linkedHeight', 'topHeight <= this.linkedHeight'],
  ],
  'old heights ignored': [
    [
      rule('relevance'),
      'block.view === view && !hasEquivocated({ state })',
      'block.view === view && !hasEquivocated({ state }) && isRecent(block)\n' +
        'const isRecent = ({ height }) => height > (sightings.top?.header.height ?? 0) - state.limits.recentHeights',
    ],
    [rule('relevance'), 'lacksProof && state', 'hasEquivocated({ state }) && lacksProof && state'],
  ],
  'dropped sightings forgotten': [
    [rule('sightings'), 'this.unjudgedHeight = Math.max(this.unjudgedHeight, ...dropped)', ''],
  ],
  'decisive messages limited': [
    [
      INBOX,
      'validator.needs(message) ? this.take(message, from)',
      "message.type === 'proposal' && !this.allowance.spend(message, from, false) ? 'ignore' : " +
        'validator.needs(message) ? this.take(message, from)',
    ],
  ],
  'a copied challenge answered': [
    [rule('challenges'), 'challenge !== null && !isCopied', 'challenge !== null'],
  ],
  'its own challenge answered': [
    [
      rule('challenges'),
      'challenge !== null && !isCopied',
      'challenge !== null && (!isCopied || this.isOwn(challenge))',
    ],
    [rule('challenges'), '!this.spent.includes(challenge)', 'true'],
    [
      rule('exchange'),
      'vote: state.lastVotes[signer]?.vote ?? null',
      'vote: challenges.isOwn(challenge) ? null : (state.lastVotes[signer]?.vote ?? null)',
    ],
    [
      rule('exchange'),
      'finalVote: state.lastFinalVotes[signer] ?? null',
      'finalVote: challenges.isOwn(challenge) ? null : (state.lastFinalVotes[signer] ?? null)',
    ],
  ],
  'no votes behind the recent heights': [[rule('sightings'), ' || height % lateVoteStride < 2', '']],
  "a slow validator's votes ignored": [[rule('relevance'), ' || isNotFarBehind(block, newest)', '']],
  'replayed reports passed on': [[INBOX, "if (this.reports.has(report)) return 'ignore'", '']],
  'interests dropped past the room': [
    ['engine/src/consensus/interest-relay.ts', 'this.steps.set(durationMs, step)', ''],
  ],
  "votes for a snapshot's blocks": [[rule('state'), 'block.height > (context.trustedHeight ?? 0)', 'true']],
  'a slow leader stays': [[SPEED, 'return this.lostMs > this.lostMsMax', 'return false']],
  'long links are no excuse': [[SPEED, 'ROUND_TO_VOTES = 2.5', 'ROUND_TO_VOTES = 0']],

  'crossing on quorum:qr': [
    [CROSSING, '    meeting(rule) ??', "meeting({ kind: 'quorum', power: epoch.quorum }) ??"],
    [CROSSING, 'return header.closing?.by ===', 'return false && header.closing?.by ==='],
  ],
  'a later commit in place of a crossing proof': [
    [
      'engine/src/epochs/rule-positions.ts',
      'end && obstacleTo(rule, epoch, end.crossing)',
      'end && !hasCommitted(epoch) ? obstacleTo(rule, epoch, end.crossing) : undefined',
    ],
    [
      'engine/src/epochs/rule-positions.ts',
      'const RULES_MAX = 256',
      'const RULES_MAX = 256\nlet hasCommitted',
    ],
    [
      'engine/src/epochs/rule-positions.ts',
      '    const { epochs } = this\n',
      'const { epochs } = this\nhasCommitted = ({ number }) => {\nconst next = epochs.at(number + 1)\nreturn (epochs.recordOf(next.id)?.lock.block.height ?? 0) > next.genesisBlock.height + 1\n}\n',
    ],
  ],
  'signatures not bound to the epoch': [
    [
      'core/src/messages/statement.ts',
      'SIGNED_VERSION, epochId, statement',
      "SIGNED_VERSION, epochId: '0'.repeat(64), statement",
    ],
  ],
  'one record for rival successors': [
    [
      VIEWS,
      'whole.epochs.recordOf(epoch.id)',
      'whole.epochs.recordOf(epoch.number === 0 ? epoch.id : String(epoch.number))',
    ],
    [
      VIEWS,
      'whole.write(record, epoch.id)',
      'whole.write(record, epoch.number === 0 ? epoch.id : String(epoch.number))',
    ],
  ],
  'a tail block taken as chain': [
    ['core/src/proofs/commit-proof.ts', '  if (header.tailOf)\n', 'if (false)\n'],
  ],
  'a final vote for an unchecked block': [
    [
      'engine/src/epochs/epoch-router.ts',
      'if (!isKnown) run.offered = crossing',
      "if (!isKnown) run.offered = crossing\nrun.replica.driver.step({ type: 'committed', block: idOf(crossing.header) })",
    ],
    [rule('final-vote'), 'if (!isDue(turn,', 'if (context.tree.get(block) && !isDue(turn,'],
    [rule('final-vote'), '&& !extendsBlock(', '&& context.tree.get(block) && !extendsBlock('],
  ],
  'sealing that forgets on restart': [
    [
      'storage/src/epochs/disk-epoch-store.ts',
      'encode(endCodec, end)',
      "encode(endCodec, { ...end, sealed: 'no' })",
    ],
    [
      'engine/src/epochs/endings.ts',
      '(isUnanimous(epoch,',
      '((crossing !== known.crossing || runtime.wallMs() === known.leftAtMs) && isUnanimous(epoch,',
    ],
  ],
  "a view's first proposal not kept": [
    ['engine/src/evidence/fork-archive.ts', 'header.view === 1 ||', 'true ||'],
  ],
}

/** These need a rarer order of events than the seeds produce, so the scripted scenarios must catch them. */
export const SCRIPTED = [
  'commit across views',
  'an early header sent before sync',
  'a relay waits past a rival',
]

/** A variant's patched sources by path. The files stay as they are. Throws if a patch no longer applies. */
export function patchedSources(name) {
  const sources = new Map()
  for (const [file, text, replacement] of VARIANTS[name]) {
    const path = join(root, 'packages', file)
    const parts = (sources.get(path) ?? readFileSync(path, 'utf8')).split(text)
    if (parts.length !== 2)
      throw new Error(
        `"${name}" no longer applies: ${file} has "${text}" ${parts.length - 1} times, not once`,
      )
    sources.set(path, parts.join(replacement))
  }
  return sources
}
