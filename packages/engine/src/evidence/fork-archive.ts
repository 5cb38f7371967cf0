import {
  type AuditRecords,
  codec,
  compareRank,
  type Hash,
  type Header,
  type Height,
  type HeldBlock,
  headerCodec,
  idOf,
  opensView,
  type Proposal,
  proposalCodec,
  proveAncestor,
  type Rank,
  type Signed,
  signaturesCodec,
  type View,
  type VotedHeader,
} from '@flexbft/core'
import type { BlockStore } from '@flexbft/storage'
import { Saved } from '../saved.js'
import type { Uses } from '../services.js'

const KEPT_MS = 30 * 86_400_000
/** At one height of one view, and opening one view. More take a corrupt quorum. The node's own vote always has room. */
const RIVALS_MAX = 4
const VIEWS_SEARCHED_MAX = 1024
const OPENERS_ANSWERED_MAX = 16
const DELETED_AT_ONCE_MAX = 256

interface Certified {
  readonly header: Header
  readonly votes: readonly Signed[]
}

const openersCodec = codec.list(proposalCodec, RIVALS_MAX + 1)
const certifiedCodec = codec.list(
  codec.struct<Certified>({ header: headerCodec, votes: signaturesCodec }),
  RIVALS_MAX,
)
const entryCodec = codec.struct({ name: codec.text(256), timeMs: codec.uint })
const boundsCodec = codec.struct({ first: codec.uint, next: codec.uint })

/**
 * What an auditor needs in order to name the culprits of a fork, kept where pruning does not reach: each view's first
 * proposal with its status set, and the certificates of both sides of a fork. Each record expires by itself.
 */
export class ForkArchive {
  /** The records are also listed oldest first, under the numbers from `first` to below `next`. */
  private readonly savedBounds: Saved<{ first: number; next: number }>
  private bounds: { readonly first: number; readonly next: number }

  constructor(private readonly services: Uses<'wholeStore' | 'runtime' | 'limits'>) {
    this.savedBounds = new Saved(services.wholeStore, 'forks', boundsCodec)
    this.bounds = this.savedBounds.load() ?? { first: 0, next: 0 }
  }

  /** For a block that this node has voted for, or that is certified. No status is false in the first view. */
  keepOpener(epochId: Hash, { header, proposal, hash }: HeldBlock, isOwnVote: boolean): void {
    if (proposal === null || header.view === 1 || !opensView(header)) return
    const saved = this.openers(epochId, header.view)
    const known = saved.load() ?? []
    if (
      known.length >= RIVALS_MAX + Number(isOwnVote) ||
      known.some((other) => idOf(other.header).hash === hash)
    )
      return
    saved.save([...known, proposal])
    if (known.length === 0) this.list(saved.name)
  }

  keepCertified(epochId: Hash, { header, view, height, hash }: HeldBlock, votes: readonly Signed[]): void {
    const saved = this.certified(epochId, view, height)
    const known = saved.load() ?? []
    const others = known.filter((other) => idOf(other.header).hash !== hash)
    if (others.length >= RIVALS_MAX) return
    saved.save([...others, { header, votes }])
    if (known.length === 0) this.list(saved.name)
  }

  /** `held` is the epoch's block tree, if the node follows that epoch. */
  about(epochId: Hash, block: Rank, fromView: View, held: BlockStore | undefined): AuditRecords {
    const openers: Proposal[] = []
    let next = fromView
    for (; next < fromView + VIEWS_SEARCHED_MAX && openers.length < OPENERS_ANSWERED_MAX; next++) {
      const kept = this.openers(epochId, next).load() ?? []
      openers.push(
        ...kept.filter(({ statuses }) => statuses.some(({ lock }) => compareRank(lock, block) < 0)),
      )
    }
    return { blocks: this.beside(epochId, block, held), openers, next }
  }

  /** Deletes what is too old, or too much. */
  expire(): void {
    const { wholeStore: store, runtime, limits } = this.services
    const { next } = this.bounds
    let { first } = this.bounds
    for (const last = Math.min(next, first + DELETED_AT_ONCE_MAX); first < last; first++) {
      const entry = this.entry(first)
      const { name, timeMs = 0 } = entry.load() ?? {}
      if (next - first <= limits.forkRecordsMax && runtime.wallMs() - timeMs < KEPT_MS) break
      for (const each of [name ?? [], entry.name].flat()) store.setMeta(each, undefined)
    }
    if (first !== this.bounds.first) this.setBounds(first, next)
  }

  /** A branch of the view that conflicts with the block has a block at its height, or else begins above it. */
  private beside(epochId: Hash, { view, height }: Rank, held: BlockStore | undefined): VotedHeader[] {
    const openerHeights = (this.openers(epochId, view).load() ?? []).map(({ header }) => header.height)
    const heights = new Set([height, height + 1, ...openerHeights.filter((other) => other > height)])
    return [...heights].flatMap((at) => {
      const inTree = (held?.atHeight(at) ?? [])
        .filter((block) => block.view === view)
        .map((block) => ({ header: block.header, votes: held?.votes(block) ?? [] }))
        .sort((a, b) => b.votes.length - a.votes.length)
      const all = [...inTree.slice(0, RIVALS_MAX), ...(this.certified(epochId, view, at).load() ?? [])]
      return all.map((each) => ({ ...each, witness: held ? witnessOf(held, each.header, height) : null }))
    })
  }

  private list(name: string): void {
    const { first, next } = this.bounds
    this.entry(next).save({ name, timeMs: this.services.runtime.wallMs() })
    this.setBounds(first, next + 1)
    if (next - first >= this.services.limits.forkRecordsMax) this.expire()
  }

  private setBounds(first: number, next: number): void {
    this.bounds = { first, next }
    this.savedBounds.save(this.bounds)
  }

  private entry(number: number): Saved<{ name: string; timeMs: number }> {
    return new Saved(this.services.wholeStore, `forks/${number}`, entryCodec)
  }

  private openers(epochId: Hash, view: View): Saved<readonly Proposal[]> {
    return new Saved(this.services.wholeStore, `openers/${epochId}/${view}`, openersCodec)
  }

  private certified(epochId: Hash, view: View, height: Height): Saved<readonly Certified[]> {
    return new Saved(this.services.wholeStore, `certified/${epochId}/${view}/${height}`, certifiedCodec)
  }
}

function witnessOf(blocks: BlockStore, header: Header, height: Height): VotedHeader['witness'] {
  const tip = idOf(header)
  const path = tip.height > height ? proveAncestor(blocks, tip, height) : undefined
  const ancestorHash = path && blocks.hashAt(tip, height)
  return path && ancestorHash ? { header, ancestorHash, path } : null
}
