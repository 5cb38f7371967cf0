/** What an event stream sends next, given where it stands. Nothing is queued: each step is read from the store. */
import {
  ancestorAt,
  type BlockId,
  type BlockRef,
  compareHeaders,
  extendsBlock,
  type Hash,
  type Height,
  type HeldBlock,
  type Rule,
} from '@flexbft/core'
import type { EngineApi } from '@flexbft/engine'
import type { replies } from '@flexbft/replies'
import { prunedBlock } from '../block-contents.js'
import { ApiError } from '../http/errors.js'

/** A deeper revert comes as several events. */
export const REVERTED_BLOCKS_MAX = 1024

export const CURSOR_PATTERN = /^(\d{1,14}):([0-9a-f]{64})$/

/** The last block sent. It has no hash when the stream has sent nothing and begins at the next height. */
export interface Cursor {
  readonly height: Height
  readonly hash?: Hash
}

export type Step =
  | { readonly type: 'commit'; readonly block: HeldBlock }
  | { readonly type: 'revert'; readonly event: replies.RevertEvent }

type Blocks = EngineApi['blocks']

export function nextStep(blocks: Blocks, rule: Rule, committed: BlockId, cursor: Cursor): Step | undefined {
  const { height, hash } = cursor
  const firstNeeded = Math.max(height + 1, 1)
  if (firstNeeded < blocks.baseHeight) throw prunedBlock(blocks, firstNeeded)

  if (committed.height > height) {
    const block = ancestorAt(blocks, committed, height + 1)
    if (block === undefined) throw prunedBlock(blocks, height + 1)
    if (hash === undefined || block.header.parentHash === hash) return { type: 'commit', block }
    return revert(blocks, { height, hash }, committed)
  }
  if (hash === undefined || hash === committed.hash) return undefined

  // The rule is no further on than the stream. That is a revert only if the chain has left the block sent;
  // otherwise this node is behind the one that sent it, or has just restarted.
  const sent = blocks.get({ height, hash })
  if (sent === undefined) return undefined
  const tip = rule.kind === 'final' ? committed : blocks.head
  if (extendsBlock(blocks, tip, sent) || extendsBlock(blocks, sent, tip)) return undefined
  const header = blocks.get(tip)?.header
  // Views of different epochs do not compare, and a node holds a later epoch's block only if it has followed it.
  const hasLeft =
    header !== undefined &&
    (header.epochId !== sent.header.epochId || compareHeaders(header, sent.header) > 0)
  return hasLeft ? revert(blocks, sent, tip) : undefined
}

function revert(blocks: Blocks, sent: BlockRef, tip: BlockRef): Step {
  const ancestor = blocks.get(sent) && blocks.commonAncestor(sent, tip)
  if (ancestor === undefined) {
    const cause = `block ${sent.height} of this stream is on a fork that the chain has left`
    const remedy = 'read again with "from", from a height that a stricter rule has committed'
    throw new ApiError('unknown-fork', `${cause}, and this node does not hold that fork; ${remedy}`)
  }

  const undone: BlockRef[] = []
  let { height, hash } = sent
  while (height > ancestor.height && undone.length < REVERTED_BLOCKS_MAX) {
    const block = blocks.get({ height, hash })
    if (block === undefined) throw prunedBlock(blocks, height)
    undone.push({ height, hash })
    hash = block.header.parentHash
    height--
  }
  return { type: 'revert', event: { height, hash, blocks: undone.reverse() } }
}

export function formatCursor({ height, hash }: BlockRef): string {
  return `${height}:${hash}`
}

export function parseCursor(text: string): Cursor {
  const [, height, hash] = CURSOR_PATTERN.exec(text) ?? []
  if (hash !== undefined) return { height: Number(height), hash }
  throw new ApiError('malformed', 'Last-Event-ID: expected the id of an event, which is HEIGHT:HASH')
}
