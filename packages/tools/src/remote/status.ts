import type { replies } from '@flexbft/replies'
import { callNode } from './call.js'

export function fetchStatus(node: string, signal?: AbortSignal): Promise<replies.StatusReply> {
  return callNode<replies.StatusReply>(node, { path: '/v1/status', signal }, 'genesisHash')
}
