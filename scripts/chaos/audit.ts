/** What a node holds at the end. */
import { readFileSync } from 'node:fs'
import type { replies } from '@flexbft/replies'
import type { ChaosNode } from './node.js'
import type { BlockRecord, NodeRecord } from './transcript.js'

const PAGE_HEIGHTS = 200

/**
 * No run wipes a disk or copies a key, so each of these means that a node forgot what it had signed, or worse. The last
 * two mean that callers took files that it needed, and that an error of its own reached the process.
 */
const ALARMS =
  /signer\.guard: the network shows|the leader equivocated|the disk has failed|unexpected error|EMFILE|work in the background failed/

export async function audit(node: ChaosNode): Promise<NodeRecord> {
  const alarms = readFileSync(node.logPath, 'utf8')
    .split('\n')
    .filter((line) => ALARMS.test(line))
    .map((line) => `logged ${line.slice(0, 300)}`)
  const { name } = node

  try {
    const { evidence } = await node.get<replies.EvidenceReply>('/v1/evidence')
    return { name, blocks: await blocksOf(node), evidence, mishaps: alarms }
  } catch (error) {
    return { name, blocks: [], evidence: [], mishaps: [...alarms, `could not be read: ${error}`] }
  }
}

async function blocksOf(node: ChaosNode): Promise<BlockRecord[]> {
  const held: BlockRecord[] = []
  let { height: to } = await node.get<replies.StatusReply>('/v1/status')
  for (; to > 0; to -= PAGE_HEIGHTS) {
    const { blocks } = await node.get<replies.BlocksReply>(`/v1/blocks?to=${to}&limit=${PAGE_HEIGHTS}`)
    for (const { height, hash, parentHash, epoch = 0, view, voters, canonical } of blocks) {
      held.push({ height, hash, parentHash, epoch, view, voters, canonical })
    }
  }
  return held
}
