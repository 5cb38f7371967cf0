import type { replies } from '@flexbft/replies'
import { callNode } from './call.js'

export function fetchQuery(
  node: string,
  path: string,
  rule: string,
  checkpoint?: string,
): Promise<replies.QueryReply> {
  const encoded = path.split('/').map(encodeURIComponent).join('/')
  return callNode<replies.QueryReply>(
    node,
    { path: `/v1/query/${encoded}`, query: { rule, checkpoint } },
    'height',
  )
}
