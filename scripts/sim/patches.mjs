// Each variant breaks one safety rule. A patch is a file under packages/, a text in it, and what replaces it.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { root } from './bundle.mjs'

export const VARIANTS = {
  'no lock': [
    [
      'core/src/validator/new-view.ts',
      'const { view, lock, lastStatus, lastVote } = state.record',
      'const { view, lastStatus, lastVote } = state.record\n' +
        'const lock = { block: turn.chain.genesisBlock, votes: [] }',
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
      'node/src/engine/commits/quorum-commits.ts',
      'const before = this.marks',
      'const before = this.marks\nthis.considerPair(block, block)',
    ],
  ],
  'commit across views': [['core/src/proofs/commit-proof.ts', 'child.view === block.view &&', '']],
  'Δ in place of 2Δ': [['core/src/chain/rule.ts', 'return 2 * deltaMs', 'return deltaMs']],
  'no relay': [
    [
      'node/src/engine/driver.ts',
      'transport.broadcast(message, except)',
      "if (message.type !== 'proposal' || except === undefined) transport.broadcast(message, except)",
    ],
  ],
  'send before sync': [['node/src/engine/driver.ts', 'next.write <= this.writesSynced', 'true']],
  'no permanent lock': [
    ['core/src/validator/final-vote.ts', '!extendsBlock(context.tree, block, permanentLock)', 'false'],
  ],
}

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
