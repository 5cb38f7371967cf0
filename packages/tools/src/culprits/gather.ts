/** Asks one node for what bears on two commits. Nothing that it says is believed: the evidence is checked afterwards. */
import {
  type Gathered,
  type Header,
  type Height,
  idOf,
  lowestSignedBlock,
  type Proposal,
  provesAncestry,
  signedBlocksIn,
  type VotedHeader,
} from '@flexbft/core'
import { replies } from '@flexbft/replies'
import type { z } from 'zod'
import { callNode, notANode, ReplyError } from '../remote/call.js'
import type { Parting } from './parting.js'

/** Each covers up to 1,024 views. */
const PAGES_MAX = 128
const OPENERS_MAX = 64

export interface Findings extends Gathered {
  /** Whether the node has proved that all the signed blocks lie on one chain. */
  readonly isOneChain: boolean
}

export async function gather(node: string, { verifier, bases }: Parting): Promise<Findings> {
  const { id, number } = verifier.epoch
  const [first, second] = [signedBlocksIn(bases[0]), signedBlocksIn(bases[1])]
  const lastView = Math.max(...[...first.blocks, ...second.blocks].map(({ header }) => header.view))
  const blocks: VotedHeader[] = []
  const openers: Proposal[] = []

  for (const { view, height } of bases.flatMap((basis) => lowestSignedBlock(basis) ?? [])) {
    for (let [from, pages] = [view + 1, 0]; pages < PAGES_MAX && openers.length < OPENERS_MAX; pages++) {
      const page = await ask(node, '/v1/audit', { epoch: id, view, height, from }, replies.auditReply)
      if (pages === 0) blocks.push(...(page?.blocks ?? []))
      openers.push(...(page?.openers ?? []))
      if (page === undefined || page.next <= from || page.next > lastView) break
      from = page.next
    }
  }

  // Each of the proofs' own blocks needs a witness for the height of each lower block of the other.
  const finalized: VotedHeader[] = []
  let isOneChain = true
  for (const [kind, found] of [
    ['blocks', blocks],
    ['finalized', finalized],
  ] as const) {
    for (const pair of first[kind].flatMap((one) => second[kind].map((other) => [one, other] as const))) {
      const [lower, higher] = pair[0].header.height <= pair[1].header.height ? pair : [pair[1], pair[0]]
      const witness = await witnessFrom(node, higher.header, lower.header.height)
      isOneChain &&= (witness?.ancestorHash ?? idOf(higher.header).hash) === idOf(lower.header).hash
      if (witness !== null) found.push({ ...higher, witness })
    }
  }

  const held = (await ask(node, '/v1/evidence', {}, replies.evidenceReply))?.evidence ?? []
  const evidence = held.flatMap(({ accused: _, epoch, ...item }) =>
    (epoch?.number ?? 0) === number ? item : [],
  )
  return { blocks, finalized, openers, evidence, isOneChain }
}

async function witnessFrom(node: string, header: Header, height: Height): Promise<VotedHeader['witness']> {
  if (header.height === height) return null
  const path = `/v1/blocks/${header.height}/ancestors/${height}`
  const reply = await ask(node, path, { hash: idOf(header).hash }, replies.ancestorReply)
  return reply && provesAncestry({ height, hash: reply.hash }, header, reply.path)
    ? { header, ancestorHash: reply.hash, path: reply.path }
    : null
}

/** Undefined if the node does not have it, or has no such route. */
async function ask<T extends object>(
  node: string,
  path: string,
  query: Record<string, string | number>,
  schema: z.ZodType<T>,
): Promise<T | undefined> {
  try {
    const { data } = schema.safeParse(await callNode(node, { path, query }))
    if (data === undefined) throw notANode(node)
    return data
  } catch (error) {
    if (error instanceof ReplyError && (error.status === 404 || error.status === 410)) return undefined
    throw error
  }
}
