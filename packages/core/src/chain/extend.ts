/** What a header owes its parent, apart from executing its transactions. */
import { peaksAfter, rootOfPeaks } from '../proofs/ancestry.js'
import type { HeldBlock } from './block-tree.js'
import type { Chain } from './chain.js'
import { HEADER_VERSION, type Header } from './header.js'
import type { View } from './units.js'

export type Contents = Pick<Header, 'txCount' | 'bodyHash' | 'receiptsRoot' | 'stateRoot'>

export function nextBlockTimeMs(parent: HeldBlock, wallMs: number): number {
  return Math.max(wallMs, parent.header.timeMs + 1)
}

export function nextHeader(
  chain: Chain,
  parent: HeldBlock,
  view: View,
  timeMs: number,
  contents: Contents,
): Header {
  return {
    version: HEADER_VERSION,
    epoch: 0,
    view,
    height: parent.height + 1,
    parentView: parent.view,
    parentHash: parent.hash,
    timeMs,
    validatorsHash: chain.validatorsHash,
    txCount: contents.txCount,
    bodyHash: contents.bodyHash,
    receiptsRoot: contents.receiptsRoot,
    stateRoot: contents.stateRoot,
    ancestorsRoot: rootOfPeaks(peaksAfter(parent)),
  }
}

export function headerFault(chain: Chain, parent: HeldBlock, header: Header): string | undefined {
  if (header.timeMs <= parent.header.timeMs) return "its time does not exceed its parent's"

  const expected = nextHeader(chain, parent, header.view, header.timeMs, header)
  const wrong = (Object.keys(expected) as (keyof Header)[]).find((key) => header[key] !== expected[key])
  return wrong === undefined
    ? undefined
    : `its ${wrong} is ${header[wrong]}, and should be ${expected[wrong]}`
}
