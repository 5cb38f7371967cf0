/** What a header owes its parent, apart from executing its transactions. */
import { canonicalJson } from '../encoding/canonical-json.js'
import { sha256, ZERO_HASH } from '../encoding/hash.js'
import { peaksAfter, rootOfPeaks } from '../proofs/ancestry.js'
import type { HeldBlock } from './block-tree.js'
import type { Epoch } from './epoch.js'
import { closingOf, type Header } from './header.js'
import type { View } from './units.js'

/** A tail is never pruned, so after this many blocks it may grow only so often. */
const QUICK_TAIL_BLOCKS = 16
const TAIL_INTERVAL_MS = 5000

export type Contents = Pick<Header, 'txCount' | 'bodyHash' | 'receiptsRoot' | 'stateRoot' | 'closing'>

/** A tail block has no body, and no state of its own. */
const TAIL_CONTENTS: Contents = {
  txCount: 0,
  bodyHash: sha256(new Uint8Array()),
  receiptsRoot: ZERO_HASH,
  stateRoot: ZERO_HASH,
}

export function nextBlockTimeMs(parent: HeldBlock, wallMs: number): number {
  return Math.max(wallMs, parent.header.timeMs + 1)
}

/** Whether the tail that ends in this closing or tail block may grow only slowly. */
export function isTailPaced({ height, tailOf }: Header): boolean {
  return height - (tailOf?.height ?? height) >= QUICK_TAIL_BLOCKS
}

/** The earliest time that a child of this closing or tail block may have. */
export function nextTailTimeMs(parent: Header): number {
  return parent.timeMs + (isTailPaced(parent) ? TAIL_INTERVAL_MS : 1)
}

/** Whether a child of this block, in this epoch, is a tail block. */
export function leadsToTail(epoch: Epoch, parent: HeldBlock): boolean {
  return parent.hash !== epoch.genesisBlock.hash && closingOf(parent.header) !== undefined
}

/** A tail block has no use for `contents`. */
export function nextHeader(
  epoch: Epoch,
  parent: HeldBlock,
  view: View,
  timeMs: number,
  contents: Contents = TAIL_CONTENTS,
): Header {
  const tailOf = leadsToTail(epoch, parent) ? closingOf(parent.header) : undefined
  const { txCount, bodyHash, receiptsRoot, stateRoot, closing } = tailOf ? TAIL_CONTENTS : contents
  const header: Header = {
    version: 1,
    epoch: epoch.number,
    view,
    height: parent.height + 1,
    parentView: parent.hash === epoch.genesisBlock.hash ? 0 : parent.view,
    parentHash: parent.hash,
    timeMs,
    validatorsHash: epoch.validators.hash,
    txCount,
    bodyHash,
    receiptsRoot,
    stateRoot,
    ancestorsRoot: rootOfPeaks(peaksAfter(parent)),
  }
  if (parent.header.version === 1 && !closing) return header
  return { ...header, version: 2, epochId: epoch.id, closing: closing ?? null, tailOf: tailOf ?? null }
}

export function headerFault(epoch: Epoch, parent: HeldBlock, header: Header): string | undefined {
  if (header.timeMs <= parent.header.timeMs) return "its time does not exceed its parent's"
  if (leadsToTail(epoch, parent) && header.timeMs < nextTailTimeMs(parent.header))
    return 'it comes too soon after the tail block before it'

  const expected = nextHeader(epoch, parent, header.view, header.timeMs, header)
  const shown = (value: Header[keyof Header]): string =>
    typeof value === 'object' ? canonicalJson(value) : String(value)
  const wrong = (Object.keys(expected) as (keyof Header)[]).find(
    (key) => header[key] !== expected[key] && shown(header[key]) !== shown(expected[key]),
  )
  return wrong === undefined
    ? undefined
    : `its ${wrong} is ${shown(header[wrong])}, and should be ${shown(expected[wrong])}`
}
