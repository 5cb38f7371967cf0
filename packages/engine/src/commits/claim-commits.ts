import {
  ancestorAt,
  attestationCodec,
  type BlockId,
  type BlockRef,
  BoundedMap,
  bySigner,
  codec,
  type Descendant,
  extendsBlock,
  FORMAT_LIMITS,
  type Hash,
  type Height,
  type HeldBlock,
  idOf,
  type Power,
  required,
} from '@flexbft/core'
import { Saved } from '../saved.js'
import type { Uses } from '../services.js'
import { CLAIMS_PER_SIGNER, type Claim, ClaimBook } from './claim-book.js'
import { descendantOf } from './descendant.js'

/** The rules whose last commit is remembered. The one asked about longest ago is worked out afresh. */
const RULES_MAX = 256

/** `power` of validators, each with a claim of at least `durationMs`. */
export interface Demand {
  readonly power: Power
  readonly durationMs: number
}

/** The claims that name one block. */
export interface ClaimGroup extends Descendant {
  readonly claims: readonly Claim[]
}

interface Commit {
  readonly block: BlockId
  readonly claims: readonly Claim[]
}

interface KnownCommit extends Commit {
  /** What it was worked out from. */
  readonly revision: number
  readonly head: BlockRef
  /** Whether only a new claim or a fork can change it, and a longer chain cannot. */
  readonly isSettled: boolean
}

const claimsCodec = codec.list(attestationCodec, FORMAT_LIMITS.validators * CLAIMS_PER_SIGNER)

/** Commits under a rule that counts validators who have each signed for a block or a descendant. */
export class ClaimCommits {
  private readonly book = new ClaimBook(() => this.services.store.blocks.head)
  private readonly commits = new BoundedMap<string, KnownCommit>(RULES_MAX)
  private readonly saved: Saved<readonly Claim[]>
  private revision = 0
  private savedRevision = 0

  /** A `sync` commit follows the head onto another fork. A `final` one stays where it is. */
  constructor(
    private readonly services: Uses<'epoch' | 'validators' | 'store'>,
    private readonly kind: 'sync' | 'final',
  ) {
    this.saved = new Saved(services.store, `${kind}-claims`, claimsCodec)
    for (const claim of this.saved.load() ?? []) this.book.add(claim)
  }

  /** The signature has been checked. Returns whether it is new. */
  add(claim: Claim): boolean {
    const isNew = this.book.add(claim)
    if (isNew) this.revision++
    return isNew
  }

  outdoes(claim: Claim): boolean {
    return this.book.outdoes(claim)
  }

  best(): Claim[] {
    return this.book.best()
  }

  save(): void {
    if (this.savedRevision !== this.revision) this.saved.save(this.book.best())
    this.savedRevision = this.revision
  }

  committed(demand: Demand): BlockId {
    const { block } = this.commitFor(demand)
    const { blocks } = this.services.store
    const closing = blocks.get(block)?.header.tailOf
    return closing ? idOf(required(blocks.get(closing), "a tail's closing block").header) : block
  }

  /** The claims behind the commit. */
  basis(demand: Demand, target: BlockRef): ClaimGroup[] | undefined {
    return this.grouped(this.commitFor(demand).claims, target)
  }

  /** Each validator's longest claim that covers a block, if `qr` have one. */
  strongest(target: BlockRef): ClaimGroup[] | undefined {
    const { validators, store } = this.services
    const covers = ({ block }: Claim): boolean =>
      this.held(block) !== undefined && extendsBlock(store.blocks, block, target)
    const claims = [...this.book.lists()].flatMap((list) =>
      list
        .filter(covers)
        .sort((a, b) => b.durationMs - a.durationMs)
        .slice(0, 1),
    )
    return validators.isQuorum(claims) ? this.grouped(claims, target) : undefined
  }

  private grouped(claims: readonly Claim[], target: BlockRef): ClaimGroup[] | undefined {
    const groups = new Map<Hash, ClaimGroup>()
    for (const claim of bySigner(claims)) {
      const known = groups.get(claim.block.hash)
      const descendant = known ?? descendantOf(this.services.store.blocks, target, claim.block)
      if (descendant === undefined) return undefined
      groups.set(claim.block.hash, { ...descendant, claims: [...(known?.claims ?? []), claim] })
    }
    return groups.size === 0 ? undefined : [...groups.values()]
  }

  private commitFor(demand: Demand): Commit {
    const { epoch, store } = this.services
    const key = `${demand.power} ${demand.durationMs}`
    const { revision } = this
    const { head } = store.blocks
    const previous = this.commits.get(key)
    if (previous?.revision === revision) {
      if (previous.head.hash === head.hash) return previous
      if (previous.isSettled && extendsBlock(store.blocks, head, previous.head)) return previous
    }

    let best = this.standing(previous) ?? { block: idOf(epoch.genesisHeader), claims: [] }
    for (const tip of this.tips(head)) {
      const commit = this.commitOn(tip, demand)
      if (commit !== undefined && commit.block.height > best.block.height) best = commit
    }

    // A signer's newest final vote reaches further along its branch than any of its others.
    const isSettled =
      this.kind === 'final' &&
      [...this.book.lists()].every(([newest]) => !newest || extendsBlock(store.blocks, head, newest.block))
    this.commits.set(key, {
      block: best.block,
      claims: best.claims,
      revision,
      head: idOf(head.header),
      isSettled,
    })
    return best
  }

  /** What is left of an earlier commit. */
  private standing(previous: Commit | undefined): Commit | undefined {
    const { blocks } = this.services.store
    if (previous === undefined || this.kind === 'final' || blocks.get(previous.block) === undefined)
      return previous

    const kept = blocks.commonAncestor(previous.block, blocks.head)
    return kept && { block: idOf(kept.header), claims: previous.claims }
  }

  /** The branches on which the commit may lie. */
  private tips(head: HeldBlock): HeldBlock[] {
    const { blocks } = this.services.store
    const tips = [head]
    for (const claims of this.kind === 'final' ? this.book.lists() : []) {
      const newest = claims.find(({ block }) => this.held(block) !== undefined)
      const block = newest && this.held(newest.block)
      if (block !== undefined && !tips.some((tip) => extendsBlock(blocks, tip, block))) tips.push(block)
    }
    return tips
  }

  private commitOn(tip: HeldBlock, demand: Demand): Commit | undefined {
    const { validators, store } = this.services
    const covers = [...this.book.lists()].flatMap(
      (claims) => this.bestCover(claims, tip, demand.durationMs) ?? [],
    )

    const claims: Claim[] = []
    let power = 0
    for (const { claim, height } of covers.sort((a, b) => b.height - a.height)) {
      claims.push(claim)
      power += validators.powerOf([claim])
      if (power < demand.power) continue
      const block = ancestorAt(store.blocks, tip, height)
      return block && { block: idOf(block.header), claims }
    }
    return undefined
  }

  /** The claim of one signer that reaches highest on a branch. */
  private bestCover(
    claims: readonly Claim[],
    tip: HeldBlock,
    durationMs: number,
  ): { claim: Claim; height: Height } | undefined {
    const { blocks } = this.services.store
    let best: { claim: Claim; height: Height } | undefined
    for (const claim of claims) {
      if (claim.durationMs < durationMs || claim.block.height <= (best?.height ?? 0)) continue
      const block = this.held(claim.block)
      const height = (block && blocks.commonAncestor(block, tip)?.height) ?? 0
      if (height > (best?.height ?? 0)) best = { claim, height }
      // Along a branch rank rises with height, so no lower-ranked claim reaches further.
      if (height === claim.block.height) break
    }
    return best
  }

  /** A corrupt validator can sign a real hash with a false view, which no proof could use. */
  private held(id: BlockId): HeldBlock | undefined {
    const block = this.services.store.blocks.get(id)
    return block?.view === id.view ? block : undefined
  }
}
