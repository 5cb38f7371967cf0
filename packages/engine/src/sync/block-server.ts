import {
  ancestorAt,
  type BlockRef,
  type FetchedBlock,
  type Request,
  type Response,
  WIRE_LIMITS,
} from '@flexbft/core'
import type { Uses } from '../services.js'

type BlocksRequest = Extract<Request, { type: 'blocks' }>
type BlocksResponse = Extract<Response, { type: 'blocks' }>

const RESPONSE_BYTES_MAX = 2 * 1024 * 1024
/** What a header and its signatures add to a response, roughly. */
const HEADER_BYTES = 320
const BYTES_PER_SIGNER = 112
/** A peer often asks for a block that is still on its way here. So many requests wait, for so long. */
const PARKED_REQUESTS_MAX = 128
const PARK_MS = 300

/** Answers peers' requests for blocks. */
export class BlockServer {
  private readonly parked = new Set<{ readonly request: BlocksRequest; answer(): void }>()

  constructor(
    private readonly services: Uses<'store' | 'runtime'>,
    private readonly isWithheld: (block: BlockRef) => boolean,
  ) {}

  answer(request: BlocksRequest): BlocksResponse | Promise<BlocksResponse> {
    const { store, runtime } = this.services
    const response = this.read(request)
    const isNext =
      request.fromHeight > store.blocks.head.height && request.fromHeight <= store.blocks.head.height + 3
    if (response.blocks.length > 0 || !isNext || this.parked.size >= PARKED_REQUESTS_MAX) return response

    return new Promise((resolve) => {
      const entry = {
        request,
        answer: (): void => {
          cancel()
          this.parked.delete(entry)
          resolve(this.read(request))
        },
      }
      const cancel = runtime.after(PARK_MS, entry.answer)
      this.parked.add(entry)
    })
  }

  onHeld(block: BlockRef): void {
    for (const { request, answer } of this.parked) if (request.tip.hash === block.hash) answer()
  }

  read({ tip, fromHeight, count }: BlocksRequest): BlocksResponse {
    const { blocks } = this.services.store
    const branch = (this.isWithheld(tip) ? undefined : blocks.get(tip)) ?? blocks.head
    const toHeight = Math.min(branch.height, fromHeight + Math.min(count, WIRE_LIMITS.blocksPerResponse) - 1)

    const found: FetchedBlock[] = []
    let bytes = 0
    for (let height = fromHeight; height <= toHeight; height++) {
      const block = ancestorAt(blocks, branch, height)
      const body = block && blocks.body(block)
      if (!block?.proposal || body === undefined) break

      const { proposal } = block
      const votes = blocks.votes(block)
      bytes +=
        body.length +
        HEADER_BYTES +
        BYTES_PER_SIGNER * (votes.length + proposal.parentVotes.length + proposal.statuses.length)
      if (bytes > RESPONSE_BYTES_MAX && found.length > 0) break
      found.push({ proposal, body, votes })
    }
    return { type: 'blocks', blocks: found, baseHeight: blocks.baseHeight }
  }
}
