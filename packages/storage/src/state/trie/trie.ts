/** Updates and proves the trie that core's `state-proof.ts` defines. An update shares what it leaves alone. */
import type { StateKey, Writes } from '@flexbft/app'
import { countBranches, type Hash, required, type StateProof, sha256, ZERO_HASH } from '@flexbft/core'
import {
  DIGEST_LENGTH,
  type Digest,
  digestOf,
  digitOf,
  hashOf,
  keyDigest,
  leafDigest,
  nodeDigest,
} from './digest.js'
import {
  childAt,
  HEX_DIGITS,
  type NodeRef,
  nodeKey,
  type Subtree,
  type TrieNode,
  type TrieNodes,
} from './trie-nodes.js'

export interface TrieUpdate {
  /** Undefined for the empty state. */
  readonly top: Subtree | undefined
  /** The nodes that the old trie has and the new one has not: a record's key, or a node not stored at the time. */
  readonly replaced: readonly (string | { readonly node: TrieNode; readonly path: string })[]
}

interface Change {
  readonly key: StateKey
  readonly position: Digest
  /** Null deletes. */
  readonly leaf: Digest | null
}

export function rootOf(top: Subtree | undefined): Hash {
  return top === undefined ? ZERO_HASH : hashOf(top.digest)
}

export function updateTrie(nodes: TrieNodes, top: Subtree | undefined, writes: Writes): TrieUpdate {
  const replaced: TrieUpdate['replaced'][number][] = []

  function update(subtree: Subtree | undefined, path: string, changes: Change[]): Subtree | undefined {
    if (subtree === undefined) return build(path.length, changes.filter(isLive))

    const { ref } = subtree
    if (typeof ref === 'string') {
      const leaves = changes.filter(isLive)
      if (!changes.some(({ key }) => key === ref)) {
        leaves.push({ key: ref, position: keyDigest(ref), leaf: subtree.digest })
      }
      return build(path.length, leaves)
    }

    const node = nodes.load(ref, path)
    replaced.push(node.height === undefined ? { node, path } : nodeKey(node.height, path))
    const children = node.children.slice()
    let { branches, digests } = node

    forEachDigit(changes, path.length, (digit, group) => {
      const old = childAt(node, digit)
      const child = update(old, path + HEX_DIGITS[digit], group)
      const index = countBranches(branches & ((1 << digit) - 1))
      const oldCount = old === undefined ? 0 : 1

      const after = digests.slice((index + oldCount) * DIGEST_LENGTH)
      digests = digests.slice(0, index * DIGEST_LENGTH) + (child?.digest ?? '') + after
      if (child === undefined) children.splice(index, oldCount)
      else if (old === undefined) children.splice(index, 0, child.ref)
      else children[index] = child.ref
      branches = child === undefined ? branches & ~(1 << digit) : branches | (1 << digit)
    })
    return join(branches, digests, children)
  }

  return { top: writes.size === 0 ? top : update(top, '', changesOf(writes)), replaced }
}

/** The hash of the subtree at `path` that holds exactly these entries; undefined if one lies elsewhere. */
export function subtreeHash(path: string, entries: Writes): Hash | undefined {
  const leaves = changesOf(entries).filter(isLive)
  if (!leaves.every(({ position }) => hashOf(position).startsWith(path))) return undefined
  return rootOf(build(path.length, leaves))
}

/** `read` reads the state that `top` commits to. */
export function proveKey(
  nodes: TrieNodes,
  top: Subtree | undefined,
  key: StateKey,
  read: (key: StateKey) => Uint8Array | undefined,
): StateProof {
  const position = keyDigest(key)
  const steps: StateProof['nodes'][number][] = []
  let ref = top?.ref

  for (let path = ''; ref !== undefined && typeof ref !== 'string'; ) {
    const node = nodes.load(ref, path)
    const own = digitOf(position, path.length)
    const siblings = [...HEX_DIGITS].flatMap((_, digit) =>
      digit === own ? [] : (childAt(node, digit) ?? []),
    )
    steps.push({ branches: node.branches, siblings: siblings.map(rootOf) })
    ref = childAt(node, own)?.ref
    path += HEX_DIGITS[own]
  }

  if (ref === undefined || ref === key) return { nodes: steps, otherLeaf: null }
  const valueHash = sha256(read(ref) ?? new Uint8Array())
  return { nodes: steps, otherLeaf: { keyHash: hashOf(keyDigest(ref)), valueHash } }
}

/** The subtree that these digits lead to, if there is one exactly there. */
export function subtreeAt(nodes: TrieNodes, top: Subtree | undefined, path: string): Subtree | undefined {
  let subtree = top
  for (let depth = 0; depth < path.length; depth++) {
    if (subtree === undefined || typeof subtree.ref === 'string') return undefined
    subtree = childAt(nodes.load(subtree.ref, path.slice(0, depth)), HEX_DIGITS.indexOf(path.charAt(depth)))
  }
  return subtree
}

export function* keysUnder(nodes: TrieNodes, ref: NodeRef, path: string): Generator<StateKey> {
  if (typeof ref === 'string') {
    yield ref
    return
  }
  const node = nodes.load(ref, path)
  for (let digit = 0; digit < 16; digit++) {
    const child = childAt(node, digit)
    if (child !== undefined) yield* keysUnder(nodes, child.ref, path + HEX_DIGITS[digit])
  }
}

function changesOf(writes: Writes): Change[] {
  const changes: Change[] = []
  for (const [key, value] of writes) {
    const position = keyDigest(key)
    changes.push({ key, position, leaf: value === null ? null : leafDigest(position, digestOf(value)) })
  }
  return changes
}

function isLive(change: Change): boolean {
  return change.leaf !== null
}

/** Visits the changes under each digit, lowest digit first. */
function forEachDigit(
  changes: Change[],
  depth: number,
  visit: (digit: number, group: Change[]) => void,
): void {
  if (changes.length === 1) {
    visit(digitOf(required(changes[0], 'the only change').position, depth), changes)
    return
  }
  const groups: (Change[] | undefined)[] = new Array(16)
  for (const change of changes) {
    const digit = digitOf(change.position, depth)
    const group = groups[digit]
    if (group === undefined) groups[digit] = [change]
    else group.push(change)
  }
  for (let digit = 0; digit < 16; digit++) {
    const group = groups[digit]
    if (group !== undefined) visit(digit, group)
  }
}

function build(depth: number, leaves: Change[]): Subtree | undefined {
  const first = leaves[0]
  if (first === undefined) return undefined
  if (leaves.length === 1) return { digest: required(first.leaf, "a live leaf's digest"), ref: first.key }

  let branches = 0
  let digests = ''
  const children: NodeRef[] = []
  forEachDigit(leaves, depth, (digit, group) => {
    const child = required(build(depth + 1, group), 'the subtree of a group of leaves')
    branches |= 1 << digit
    digests += child.digest
    children.push(child.ref)
  })
  return join(branches, digests, children)
}

function join(branches: number, digests: string, children: NodeRef[]): Subtree | undefined {
  const first = children[0]
  if (first === undefined) return undefined
  if (children.length === 1 && typeof first === 'string') return { digest: digests, ref: first }
  return { digest: nodeDigest(branches, digests), ref: { branches, digests, children, height: undefined } }
}
